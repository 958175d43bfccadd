### Finnish. It is model-written, and no native speaker has checked it.

## The language

language-name = Suomi
thousands-separator = {"\u00A0"}
format-moment = %-d.%-m.%Y klo %H.%M %Z
format-short = %-d.%-m. klo %H.%M
format-letter = %-d.%-m.%Y klo %H.%M %Z

## Every page

skip = Siirry sisältöön
nav-label = Sivut
nav-own = Oma posti
nav-held = Pidätetyt
nav-recent = Viimeisimmät
preferences = Asetukset
sign-out = Kirjaudu ulos
search = Hae
nothing-matches = Ei osumia
back-to-list = Takaisin luetteloon
no-subject = (ei aihetta)
no-sender = (ei lähettäjää)
named = { $action }: { $what }
times-in-zone = Ajat ovat aikavyöhykkeellä { $zone }.
change-zone = Vaihda aikavyöhyke

## What has just been done

done-released = Vapautettu. Viesti on matkalla postilaatikkoon.
done-learnt = Vapautettu, ja suodatin oppi, ettei viesti ole roskapostia.
done-already = Viesti oli jo vapautettu.
done-deleted = Poistettu. Voit perua poiston vuorokauden ajan Poistetut viestit -sivulla.
done-restored = Palautettu. Viesti on taas pidätettynä.
done-none = Valitse ensin ainakin yksi viesti.
done-reported = Kiitos. Suodatin oppi tästä.
done-kept = Suodatin oppi tästä, mutta viesti pysyy pidätettynä. Pyydä postin ylläpitäjää vapauttamaan se.
done-gone = Suodatin oppi tästä, mutta viestistä ei ole kopiota. Pyydä lähettäjää lähettämään se uudelleen.
done-saved = Tallennettu. Muutos tulee voimaan muutamassa sekunnissa.
done-removed = Poistettu.
done-created = Uusi osoitteesi on luettelon alussa.
done-queued = Pyyntö on jonossa ja näkyy täällä, kun se on tehty.

## What was not done

title-missing = Ei löytynyt
title-stale = Lataa sivu uudelleen
title-too-many = Liian monta yritystä
title-failed = Yritä myöhemmin uudelleen
title-refused = Ei tehty
first-page = Siirry etusivulle
fault-missing = Täällä ei ole mitään. Viesti on ehkä vapautettu tai poistettu, tai se on vanhentunut.
fault-refused = Tätä ei tehty: { $cause }.
fault-failed = Tätä ei voi tehdä juuri nyt{ $detail }. Yritä myöhemmin uudelleen.
fault-stale = Lomake on vanhentunut. Palaa takaisin, lataa sivu uudelleen ja yritä uudestaan.
fault-too-many = Yrityksiä on ollut liian monta. Odota neljännestunti.
fault-link = Tämä linkki on jo käytetty tai vanhentunut.
because-no-action = toimintoa ei valittu
because-now-virus = uusi tarkistus löysi viestistä haittaohjelman { $name }, joten se on nyt pidätetty viruksena
because-blocked = vain ylläpitäjä voi vapauttaa estetyn tiedostotyypin
because-unscanned = viestiä ei voitu tarkistaa ({ $cause }), joten vain pääkäyttäjä voi vapauttaa sen
because-virus = vain pääkäyttäjä voi vapauttaa viruksen
because-too-old = viesti on liian vanha ilmoitettavaksi, tai sitä ei koskaan toimitettu tähän osoitteeseen
because-bad-sender = ”{ $text }” ei ole osoite, verkkotunnus eikä verkko
because-bad-value = ”{ $text }” ei kelpaa tämän asetuksen arvoksi
because-several = siinä on useita lähettäjiä, joten lisää ne yksi kerrallaan
because-list-full = luettelo on täynnä, joten poista ensin jotakin
because-addresses-full = osoitteita voi olla enintään { $most }, kunnes osa vanhenee
because-address-long = tämä osoite on liian pitkä väliaikaisia osoitteita varten
because-address-days = osoite on voimassa 1–365 päivää
because-question-long = kysymyksessä ja vastauksessa saa kummassakin olla enintään { $most } merkkiä
because-no-answer = kysymys tarvitsee vastauksen, jossa on kirjain tai numero
because-many-answers = vääriä vastauksia on ollut liikaa, joten yritä uudelleen 15 minuutin kuluttua
because-wrong-answer = vastaus on väärä, joten palaa takaisin ja yritä uudelleen
because-unticked = ruutu täytyy rastittaa

## Signing in

sign-in = Kirjaudu sisään
sign-in-lead = Katso, mitä viestejä roskapostisuodatin on pidättänyt, ja korjaa sen virheet.
sign-in-address = Sähköpostiosoitteesi
sign-in-password = Salasana
sign-in-by-link = Lähetä minulle linkki
sign-in-elsewhere = Kirjaudu organisaatiosi omalla sivulla, tai pyydä linkkiä postin ylläpitäjältä.
sign-in-whole-address = Anna koko sähköpostiosoitteesi.
sign-in-mismatch = Osoite ja salasana eivät täsmää.
sign-in-check-mail = Tarkista postisi
sign-in-sent = Jos { $user } on tämän palvelun osoite, linkki on matkalla siihen. Linkki toimii kerran, 15 minuutin ajan.
sign-in-as = Tämä linkki kirjaa sinut sisään käyttäjänä { $user }.
the-operator = pääkäyttäjä

## Held mail

held-title = Pidätetyt viestit
held-lead = Viestejä säilytetään täällä { $days } päivän ajan, minkä jälkeen ne poistetaan.
find-by = Lähettäjä tai aihe
held-empty = Mitään ei ole pidätetty
held-empty-hint = Kun suodatin pidättää viestin, se näkyy täällä.
held-no-match-hint = Kokeile vähempiä sanoja tai vain osaa osoitteesta.
select-all = Valitse kaikki { $count }
select-none = Poista valinnat
select-one = Valitse { $subject }
release-as-ham = Vapauta: ei roskapostia
release-one = Vapauta, ei roskapostia: { $subject }
release-only = Vain vapauta
delete = Poista
spam = Roskapostia
not-spam = Ei roskapostia
pager = { $first }–{ $last } / { $total }
partial = Sivulta puuttuu tietoja, koska yksi palvelimista ei vastannut. Yritä uudelleen minuutin kuluttua.
newer = Uudemmat
older = Vanhemmat
partly-released = { $done }/{ $asked } viestiä vapautettiin
partly-deleted = { $done }/{ $asked } viestiä poistettiin
partly-rest = Näille se ei onnistunut:
a-message = Viesti
field-subject = Aihe
field-from = Lähettäjä
field-to = Vastaanottaja
field-held = Pidätetty
field-why = Syy
field-id = Tunniste
checked-again = Viesti tarkistetaan uudelleen { $time }.
message-has-virus = Tässä viestissä on virus. Vain pääkäyttäjä voi vapauttaa sen.
message-has-blocked = Tässä viestissä on estetty tiedostotyyppi. Postin ylläpitäjä voi vapauttaa sen.
attachments = Liitteet
the-message = Viesti
preview-hint = Kuvia ei ladata eivätkä linkit avaudu. Osoita linkkiä nähdäksesi, minne se vie.
deleted-title = Poistetut viestit
deleted-lead = Poistetun viestin voi palauttaa vuorokauden ajan.
deleted-empty = Ei palautettavaa
deleted-empty-hint = Pidätettyjä viestejä ei ole poistettu viimeisen vuorokauden aikana.
restore = Palauta

## Recent mail

recent-title = Viimeisimmät viestit
recent-lead = Näin viimeisimmille viesteillesi kävi. Avaa rivi nähdäksesi lisää, ja kerro suodattimelle, jos se erehtyi.
recent-empty = Ei vielä viestejä
recent-empty-hint = Sinulle tulevat viestit näkyvät täällä.
recent-no-match-hint = Viesti voi olla liian vanha, tai se ei ole tullut suodattimelle asti. Jos lähettäjää pyydettiin yrittämään uudelleen, se voi vielä tulla.
recent-more = Nämä ovat { $count } viimeisintä. Vanhemmat viestit löydät haulla.
offer-allow = Sallitaanko aina viestit lähettäjältä { $sender }?
allow-sender = Salli tämä lähettäjä
ask-title = Onko tämä roskapostia?
ask-lead = Suodatin oli epävarma näistä, ja se oppii vastauksestasi eniten.
ask-copies =
    { $count ->
        [one] Viesti on tullut kerran.
       *[other] Viesti on tullut { $count } kertaa, sinulle tai muille.
    }
said-spam = Viesti on ilmoitettu roskapostiksi.
said-ham = Viestistä on ilmoitettu, ettei se ole roskapostia.
held-no-more = Viesti on sittemmin poistettu pidätetyistä, tai se on vanhentunut.
read-held = Lue pidätetty viesti
envelope-sender = Lähettäjän paluuosoite on { $sender }
fate-delivered = toimitettu
fate-marked = merkitty
fate-held = pidätetty
fate-refused = torjuttu
fate-discarded = hävitetty
fate-deferred = viivästynyt
fate-released = vapautettu
fate-deleted = poistettu
verdict-ok = kunnossa
verdict-unsure = epävarma
verdict-spam = roskaposti
verdict-virus = virus

## Why

cause-ham = Viesti vaikuttaa asialliselta.
cause-content = Viesti vaikuttaa roskapostilta.
cause-doubt = Suodatin ei ole varma viestistä.
cause-virus = Viestissä on haittaohjelma { $name }.
cause-blocked-recipient = Vastaanottaja on estetty.
cause-blocked-type = Viestissä on estetty tiedostotyyppi: { $file }.
cause-undeliverable = Postipalvelin ei ottanut viestiä vastaan: { $reply }
cause-deferred = Postipalvelin ei voinut ottaa viestiä vastaan juuri silloin, ja toimitusta yritetään uudelleen.
cause-check = Viesti osui tarkistukseen { $name }.
by-words = Sanojen perusteella: { $percent } % roskapostin kaltainen
by-patterns = Rakenteen perusteella: { $percent } % roskapostin kaltainen
with-points = { $reason } ({ $points } pistettä)
not-counted = { $reason } (ei huomioitu)
check-allow-list = Lähettäjä on sallittu.
check-block-list = Lähettäjä on estetty.
check-temporary-address = Viesti tuli väliaikaiseen osoitteeseen, joka ei ole enää voimassa.
check-campaign = Viesti on kopio tunnetusta roskapostista.
check-bulk = Viesti on lähetetty monelle.
check-personal = Viesti muistuttaa viestiä, josta on ilmoitettu tästä osoitteesta.
check-untrained = Suodatin ei ole vielä oppinut tarpeeksi.
check-unscanned = Viestiä ei voitu tarkistaa.
check-dnsbl = Lähettänyt palvelin on roskapostittajien luettelossa.
check-dnswl = Lähettänyt palvelin on luotettujen luettelossa.
check-uribl = Viestissä on linkki roskapostista tunnetulle sivustolle.
check-rule = Viesti osui palvelun omaan sääntöön.
check-relay = Viesti on verkkotunnukselle, jota ei palvella täällä.
check-reputation = Lähettänyt palvelin on juuri lähettänyt roskapostia.
check-reverse-dns = Lähettäneellä palvelimella ei ole kunnollista nimeä.
check-dynamic-name = Viesti näyttää tulleen kotiliittymästä.
check-unknown-sender-domain = Lähettäjän verkkotunnusta ei ole olemassa.
check-spf-fail = Lähettäjän verkkotunnus ei salli tämän palvelimen lähettää postiaan.
check-spf-softfail = Lähettäjän verkkotunnus ei takaa tätä palvelinta.
check-not-mx = Lähettänyt palvelin ei kuulu lähettäjän verkkotunnukselle.
check-unknown-recipient = Viesti on osoitteeseen, jota ei ole.
check-greylist = Lähettäjää ei ollut nähty aiemmin.
check-rate-limit = Lähettäjä on lähettänyt liikaa postia liian nopeasti.
check-dkim-fail = Viestin allekirjoitus ei kelpaa.
check-arc-fail = Välittäjän allekirjoitus ei kelpaa.
check-dmarc-reject = Lähettäjän osoite näyttää väärennetyltä.
check-dmarc-quarantine = Lähettäjän osoite voi olla väärennetty.
check-pyzor = Muut ovat ilmoittaneet saman viestin roskapostiksi.
check-message-size = Viesti on liian suuri.
check-attachment-limit = Liitteitä on liikaa tai ne on pakattu liian syvälle tarkistettaviksi.
check-unread-archive = Viestissä on arkisto, jota ei voitu avata.
check-gtube = Viestissä on roskapostisuodattimien testiteksti.
check-image-only = Viestissä on lähes pelkkä kuva.
check-unexpected-script = Viesti on kirjoitettu täällä harvinaisella kirjoitusjärjestelmällä.
check-clamd = Virustarkistus pitää viestiä epäilyttävänä.
check-known-sender = Lähettäjältä on tullut asiallista postia ennenkin.
check-spam-sender = Lähettäjältä on tullut roskapostia ennenkin.
check-unproven-sender = Mikään ei todista, kuka viestin lähetti.
check-impostor = Viesti näyttää tutun lähettäjän viestiltä, mutta ei ole häneltä.
check-lookalike = Viestissä on verkkotunnus, joka muistuttaa tuttua.
check-correspondent = Vastaanottaja on kirjoittanut lähettäjälle.
check-thread = Viesti jatkaa vastaanottajan keskustelua.
check-old-filter = Myös aiempi roskapostisuodatin on arvioinut viestin.

## Preferences

preferences-of = Asetukset: { $whose }
the-default = Oletus
the-default-is = Oletus: { $choice }
spam-choice = Mitä roskapostille tehdään
spam-mark = Toimita roskapostiksi merkittynä
spam-hold = Pidätä tänne
spam-discard = Hävitä lopullisesti
strictness = Kuinka tiukka suodatin on
lenient = Salliva, päästää enemmän läpi
normal = Tavallinen
strict = Tiukka, pysäyttää enemmän
digest-choice = Päivittäinen kooste pidätetyistä viesteistä
digest-yes = Lähetä
digest-no = Älä lähetä
locale = Kieli ja aika
language = Kieli
time-zone = Aikavyöhyke
thresholds = Kynnysarvot
thresholds-hint = Anna pisteet kuten viestin X-Spam-Status-otsakkeessa, jossa 5 on roskapostia, tai ”off”. Tyhjä kenttä pitää oletuksen.
mark-from = Merkitse alkaen
hold-from = Pidätä alkaen
refuse-from = Torju alkaen
save = Tallenna
lists-title = Sallitut ja estetyt lähettäjät
lists-lead = Sallitun lähettäjän viestit pääsevät läpi, elleivät ne ole vaarallisia. Estetyn lähettäjän viestit torjutaan tai käsitellään roskapostina.
lists-box = Osoite, verkkotunnus tai verkko
lists-box-hint = Osoite tai verkkotunnus
allow = Salli
block = Estä
allowed = sallittu
blocked = estetty
lists-empty = Luettelo on vielä tyhjä.
until = Voimassa { $time } asti
from-directory = hakemistosta
remove = Poista
remove-one = Poista { $what }
addresses-title = Väliaikaiset osoitteet
addresses-lead = Anna sellainen kaupalle tai lomakkeeseen. Sen viestit tulevat sinulle, kunnes osoite vanhenee tai mitätöit sen.
address-note = Mihin se on tarkoitettu
address-lifetime = Voimassaoloaika
a-day = Päivä
a-week = Viikko
a-month = Kuukausi
a-year = Vuosi
make-address = Luo osoite
revoke = Mitätöi
revoke-one = Mitätöi { $what }
revoked = mitätöity
question-title = Kysymys epäilyttäville lähettäjille
question-lead = Kun suodatin ei ole varma viestistä, lähettäjän on vastattava tähän. Kuka tahansa sinulle kirjoittava voi nähdä kysymyksen. Jätä tyhjäksi, jos et halua kysyä mitään.
question = Kysymys
answer = Vastaus
set-question = Aseta kysymys

## The pages that a link opens

release-title = Vapautetaanko tämä viesti?
released-title = Vapautettu
released-text = Viesti on matkalla postilaatikkoosi.
challenge-title = Toimitetaanko viestisi perille?
challenge-lead = Roskapostisuodattimemme ei ollut varma viestistäsi ja pidätti sen. Sinun ei tarvitse lähettää sitä uudelleen.
challenge-asks = { $user } kysyy:
challenge-person = Olen ihminen ja kirjoitin tämän viestin
challenge-deliver = Toimita
challenge-done-title = Toimitettu
challenge-done = Kiitos. Viestisi on toimitettu.

## Mail from the filter

letter-author = Roskapostisuodatin
link-subject = Kirjaudu roskapostisuodattimeen
link-text = Avaa tämä linkki kirjautuaksesi roskapostisuodattimeen käyttäjänä { $user }. Linkki toimii kerran, 15 minuutin ajan.
link-unasked = Jos et pyytänyt linkkiä, älä tee mitään.
digest-subject =
    { $count ->
        [one] { $count } pidätetty viesti
       *[other] { $count } pidätettyä viestiä
    }
digest-lead = Roskapostisuodatin on pidättänyt nämä osoitteeseen { $user } tulleet viestit. Jos et halua niistä mitään, älä tee mitään.
digest-virus = Viestissä on virus.
digest-blocked = Viestissä on estetty tiedostotyyppi. Postin ylläpitäjä voi vapauttaa sen.
digest-release = Vapauta: { $link }
digest-end = Kaikki pidätetyt viestisi ja asetuksesi: { $link }
notice-subject = Viestiä, jossa on estetty tiedosto, ei toimitettu
notice-subject-sent = Lähettämääsi viestiä ei toimitettu
notice-lead = Roskapostisuodatin on pidättänyt viestin.
notice-danger = Tällaisissa tiedostoissa on usein viruksia.
notice-release = Jos viestiä odotettiin, vastaanottaja voi vapauttaa sen osoitteessa { $link }
notice-ask = Jos viestiä odotettiin, pyydä postin ylläpitäjää vapauttamaan se.
notice-end = Viesti poistetaan { $days } päivän kuluttua.
replaced-virus =
    Tässä viestissä oli virus, joten se on pidätetty.
    Postin ylläpitäjä löytää sen tunnisteella { $id }.
replaced-blocked =
    Tässä viestissä oli estetty tiedostotyyppi, joten se on pidätetty.
    Postin ylläpitäjä löytää sen tunnisteella { $id }.
