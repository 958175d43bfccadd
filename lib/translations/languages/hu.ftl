### Hungarian. It is model-written, and no native speaker has checked it.

## The language

language-name = Magyar
thousands-separator = {"\u00A0"}
format-moment = %Y. %m. %d. %H:%M %Z
format-short = %m. %d. %H:%M
format-letter = %Y. %m. %d. %H:%M %Z

## Every page

skip = Ugrás a tartalomra
nav-label = Oldalak
nav-own = Saját levelek
nav-held = Visszatartott
nav-recent = Legutóbbi
preferences = Beállítások
sign-out = Kijelentkezés
search = Keresés
nothing-matches = Nincs találat
back-to-list = Vissza a listához
no-subject = (nincs tárgy)
no-sender = (nincs feladó)
named = { $action }: { $what }
times-in-zone = Időzóna: { $zone }.
change-zone = Időzóna módosítása

## What has just been done

done-released = Kiengedve. A levél úton van a postafiókba.
done-learnt = Kiengedve, és a szűrő megtanulta, hogy nem spam.
done-already = Ezt a levelet már kiengedték.
done-deleted = Törölve. Egy napig visszavonhatja a Törölt levelek oldalon.
done-restored = Visszaállítva. A levél újra a visszatartottak között van.
done-none = Először jelöljön ki legalább egy levelet.
done-reported = Köszönjük. A szűrő tanult belőle.
done-kept = A szűrő tanult belőle, de a levél visszatartva marad. Kérje meg a levelezés rendszergazdáját, hogy engedje ki.
done-gone = A szűrő tanult belőle, de a levélről nincs másolata. Kérje meg a feladót, hogy küldje el újra.
done-saved = Mentve. Néhány másodpercen belül érvénybe lép.
done-removed = Eltávolítva.
done-created = Az új cím a lista elején van.
done-queued = A kérés sorban áll, és itt látszik majd, ha elkészült.

## What was not done

title-missing = Nem található
title-stale = Töltse újra az oldalt
title-too-many = Túl sok próbálkozás
title-failed = Próbálja újra később
title-refused = Nem sikerült
first-page = Vissza a kezdőlapra
fault-missing = Itt nincs semmi. Lehet, hogy a levelet kiengedték vagy törölték, vagy lejárt.
fault-refused = Ez nem történt meg: { $cause }.
fault-failed = Ez most nem lehetséges{ $detail }. Kérjük, próbálja újra később.
fault-stale = Az űrlap elavult. Lépjen vissza, töltse újra az oldalt, és próbálja újra.
fault-too-many = Túl sok próbálkozás történt. Kérjük, várjon negyed órát.
fault-link = Ezt a hivatkozást már felhasználták, vagy lejárt.
because-no-action = nincs kiválasztva művelet
because-now-virus = az új vizsgálat kártevőt talált benne ({ $name }), ezért most vírusként van visszatartva
because-blocked = tiltott típusú fájlt csak rendszergazda engedhet ki
because-unscanned = nem sikerült megvizsgálni ({ $cause }), ezért csak az üzemeltető engedheti ki
because-virus = vírust csak az üzemeltető engedhet ki
because-too-old = a levél túl régi a bejelentéshez, vagy nem erre a címre érkezett
because-bad-sender = „{ $text }” nem cím, domain vagy hálózat
because-bad-value = „{ $text }” nem érvényes érték ehhez a beállításhoz
because-several = több feladót adott meg, ezért egyenként vegye fel őket
because-list-full = a lista megtelt, ezért előbb távolítson el valamit
because-addresses-full = legfeljebb { $most } címe lehet, amíg néhány le nem jár
because-address-long = ez a cím túl hosszú ahhoz, hogy ideiglenes címei legyenek
because-address-days = egy cím 1–365 napig lehet érvényes
because-question-long = a kérdés és a válasz egyenként legfeljebb { $most } karakter lehet
because-no-answer = a kérdéshez olyan válasz kell, amelyben van betű vagy szám
because-many-answers = túl sok volt a rossz válasz, próbálja újra 15 perc múlva
because-wrong-answer = nem ez a válasz, lépjen vissza, és próbálja újra
because-unticked = a jelölőnégyzetet be kell jelölni

## Signing in

sign-in = Bejelentkezés
sign-in-lead = Nézze meg, milyen leveleket tartott vissza a spamszűrő, és javítsa ki a tévedéseit.
sign-in-address = Az Ön e-mail-címe
sign-in-password = Jelszó
sign-in-by-link = Hivatkozást kérek e-mailben
sign-in-elsewhere = Jelentkezzen be a szervezete saját oldalán, vagy kérjen hivatkozást a levelezés rendszergazdájától.
sign-in-whole-address = Kérjük, a teljes e-mail-címét adja meg.
sign-in-mismatch = A cím vagy a jelszó hibás.
sign-in-check-mail = Nézze meg a leveleit
sign-in-sent = Ha ez a cím létezik nálunk ({ $user }), elküldtük rá a hivatkozást. Egyszer használható, 15 percen belül.
sign-in-as = Ezzel a hivatkozással így jelentkezik be: { $user }.
the-operator = üzemeltető

## Held mail

held-title = Visszatartott levelek
held-lead = A levelek { $days } napig maradnak itt, utána törlődnek.
find-by = Feladó vagy tárgy
held-empty = Nincs visszatartott levél
held-empty-hint = Ha a szűrő visszatart egy levelet, itt találja meg.
held-no-match-hint = Próbálkozzon kevesebb szóval vagy a cím egy részével.
select-all = Mind kijelölése ({ $count })
select-none = Kijelölés törlése
select-one = Kijelölés: { $subject }
release-as-ham = Kiengedés: nem spam
release-one = Kiengedés, nem spam: { $subject }
release-only = Csak kiengedés
delete = Törlés
spam = Spam
not-spam = Nem spam
pager = { $first }–{ $last } / { $total }
partial = Az oldal hiányos, mert az egyik kiszolgáló nem válaszolt. Próbálja újra egy perc múlva.
newer = Újabbak
older = Régebbiek
partly-released = { $asked } levélből { $done } lett kiengedve
partly-deleted = { $asked } levélből { $done } lett törölve
partly-rest = Ezeknél nem sikerült:
a-message = Egy levél
field-subject = Tárgy
field-from = Feladó
field-to = Címzett
field-held = Visszatartva
field-why = Ok
field-id = Azonosító
checked-again = Újbóli ellenőrzés: { $time }.
message-has-virus = Ebben a levélben vírus van. Csak az üzemeltető engedheti ki.
message-has-blocked = Ebben a levélben tiltott típusú fájl van. A levelezés rendszergazdája kiengedheti.
attachments = Mellékletek
the-message = A levél
preview-hint = A képek nem töltődnek be, és a hivatkozások nem nyílnak meg. Mutasson egy hivatkozásra, hogy lássa, hová vezet.
deleted-title = Törölt levelek
deleted-lead = A törölt levelek egy napig visszaállíthatók.
deleted-empty = Nincs mit visszaállítani
deleted-empty-hint = Az elmúlt napban nem töröltek visszatartott levelet.
restore = Visszaállítás

## Recent mail

recent-title = Legutóbbi levelek
recent-lead = Ez történt a legutóbbi leveleivel. A részletekért nyisson ki egy sort, és jelezze a szűrőnek, ha tévedett.
recent-empty = Még nincs levél
recent-empty-hint = Az Önnek érkező levelek itt jelennek meg.
recent-no-match-hint = Lehet, hogy túl régi, vagy el sem jutott a szűrőig. Ha a feladónak újra kell próbálkoznia, még megérkezhet.
recent-more = Ez a legutóbbi { $count } levél. A régebbieket kereséssel találja meg.
offer-allow = Mindig átengedjük ennek a feladónak a leveleit: { $sender }?
allow-sender = Feladó engedélyezése
ask-title = Ez spam?
ask-lead = Ezekben a szűrő bizonytalan volt, és az Ön válaszából tanul a legtöbbet.
ask-copies =
    { $count ->
        [one] Egyszer érkezett meg.
       *[other] { $count } alkalommal érkezett meg, Önnek vagy másoknak.
    }
said-spam = Spamként jelentették.
said-ham = Úgy jelentették, hogy nem spam.
held-no-more = Azóta törölték a visszatartott levelek közül, vagy lejárt.
read-held = A visszatartott levél elolvasása
envelope-sender = Visszaküldési cím: { $sender }
fate-delivered = kézbesítve
fate-marked = megjelölve
fate-held = visszatartva
fate-refused = elutasítva
fate-discarded = eldobva
fate-deferred = késik
fate-released = kiengedve
fate-deleted = törölve
verdict-ok = rendben
verdict-unsure = bizonytalan
verdict-spam = spam
verdict-virus = vírus

## Why

cause-ham = Rendes levélnek tűnik.
cause-content = Spamnek tűnik.
cause-doubt = A szűrő bizonytalan benne.
cause-virus = Kártevő van benne: { $name }.
cause-blocked-recipient = A címzett tiltva van.
cause-blocked-type = Tiltott típusú fájl van benne: { $file }.
cause-undeliverable = A levelezőkiszolgáló nem fogadta el: { $reply }
cause-deferred = A levelezőkiszolgáló akkor nem tudta fogadni, később újra megpróbáljuk.
cause-check = Fennakadt egy ellenőrzésen: { $name }.
by-words = A szavai alapján: { $percent }%-ban spamszerű
by-patterns = A mintázata alapján: { $percent }%-ban spamszerű
with-points = { $reason } ({ $points } pont)
not-counted = { $reason } (nem számít bele)
check-allow-list = A feladó engedélyezve van.
check-block-list = A feladó tiltva van.
check-temporary-address = Már nem érvényes ideiglenes címre érkezett.
check-campaign = Egy ismert spam másolata.
check-bulk = Sok embernek küldték el.
check-personal = Hasonlít egy levélre, amelyet erről a címről jelentettek.
check-untrained = A szűrő még nem tanult eleget.
check-unscanned = Nem sikerült megvizsgálni.
check-dnsbl = A küldő kiszolgáló szerepel egy spamforrásokat gyűjtő listán.
check-dnswl = A küldő kiszolgáló szerepel a megbízhatók listáján.
check-uribl = Spamből ismert webhelyre hivatkozik.
check-rule = Illeszkedik egy helyi szabályra.
check-relay = Olyan domainre szól, amelyet nem itt kezelnek.
check-reputation = A küldő kiszolgáló nemrég spamet küldött.
check-reverse-dns = A küldő kiszolgálónak nincs rendes neve.
check-dynamic-name = Otthoni internetkapcsolatról érkezhetett.
check-unknown-sender-domain = A feladó domainje nem létezik.
check-spf-fail = A feladó domainje szerint ez a kiszolgáló nem küldheti a leveleit.
check-spf-softfail = A feladó domainje nem kezeskedik ezért a kiszolgálóért.
check-not-mx = A küldő kiszolgáló nem a feladó domainjéhez tartozik.
check-unknown-recipient = Nem létező címre szól.
check-greylist = A feladóval még nem találkoztunk.
check-rate-limit = A feladó túl sok levelet küldött túl gyorsan.
check-dkim-fail = Az aláírása érvénytelen.
check-arc-fail = Egy továbbító aláírása érvénytelen.
check-dmarc-reject = A feladó címe hamisítottnak tűnik.
check-dmarc-quarantine = Lehet, hogy a feladó címe hamisított.
check-pyzor = Mások spamként jelentették ugyanezt a levelet.
check-message-size = Túl nagy.
check-attachment-limit = A mellékletei túl sokan vannak vagy túl mélyen tömörítettek az ellenőrzéshez.
check-unread-archive = Olyan tömörített fájl van benne, amelyet nem sikerült megnyitni.
check-gtube = A spamszűrők szabványos tesztszövege van benne.
check-image-only = Szinte csak egy képből áll.
check-unexpected-script = Nálunk szokatlan írásrendszerrel írták.
check-clamd = A víruskereső gyanúsnak találja.
check-known-sender = A feladótól korábban is rendes levelek jöttek.
check-spam-sender = A feladótól korábban is jött spam.
check-unproven-sender = Semmi sem igazolja, ki küldte.
check-impostor = Egy ismert feladó levelének látszik, de nem tőle jött.
check-lookalike = Egy ismerthez hasonló domaint használ.
check-correspondent = A címzett már írt a feladónak.
check-thread = A címzett egyik levelezését folytatja.
check-old-filter = A korábbi spamszűrő is értékelte.

## Preferences

preferences-of = Beállítások: { $whose }
the-default = Alapértelmezés
the-default-is = Alapértelmezés: { $choice }
spam-choice = Mi történjen a spammel
spam-mark = Kézbesítés spamként megjelölve
spam-hold = Visszatartás itt
spam-discard = Végleges eldobás
strictness = Mennyire legyen szigorú
lenient = Elnéző, többet enged át
normal = Szokásos
strict = Szigorú, többet fog meg
digest-choice = Napi összesítő a visszatartott levelekről
digest-yes = Kérem
digest-no = Nem kérem
locale = Nyelv és idő
language = Nyelv
time-zone = Időzóna
thresholds = Küszöbértékek
thresholds-hint = Pontszámot adjon meg, mint a levél X-Spam-Status fejlécében, ahol 5 a spam, vagy azt, hogy „off”. Az üres mező az alapértelmezést jelenti.
mark-from = Megjelölés ettől
hold-from = Visszatartás ettől
refuse-from = Elutasítás ettől
save = Mentés
lists-title = Engedélyezett és tiltott feladók
lists-lead = Az engedélyezett feladók levelei átjutnak, hacsak nem veszélyesek. A tiltott feladók leveleit elutasítjuk vagy spamnek tekintjük.
lists-box = Cím, domain vagy hálózat
lists-box-hint = Cím vagy domain
allow = Engedélyezés
block = Tiltás
allowed = engedélyezve
blocked = tiltva
lists-empty = A lista még üres.
until = Lejárat: { $time }
from-directory = a címtárból
remove = Eltávolítás
remove-one = Eltávolítás: { $what }
addresses-title = Ideiglenes címek
addresses-lead = Adjon meg egy ilyet webáruházban vagy űrlapon. A rá érkező leveleket addig kapja meg, amíg le nem jár, vagy vissza nem vonja.
address-note = Mire való
address-lifetime = Meddig érvényes
a-day = Egy nap
a-week = Egy hét
a-month = Egy hónap
a-year = Egy év
make-address = Cím létrehozása
revoke = Visszavonás
revoke-one = Visszavonás: { $what }
revoked = visszavonva
question-title = Kérdés a kétes feladóknak
question-lead = Ha a szűrő bizonytalan egy levélben, a feladónak erre kell válaszolnia. Bárki láthatja, aki ír Önnek. Hagyja üresen, ha nem akar kérdezni.
question = A kérdés
answer = A válasz
set-question = Kérdés beállítása

## The pages that a link opens

release-title = Kiengedi ezt a levelet?
released-title = Kiengedve
released-text = A levél úton van a postafiókjába.
challenge-title = Továbbítsuk a levelét?
challenge-lead = A spamszűrőnk bizonytalan volt a levelében, és visszatartotta. Nem kell újra elküldenie.
challenge-asks = { $user } kérdése:
challenge-person = Ember vagyok, és én írtam ezt a levelet
challenge-deliver = Kézbesítés
challenge-done-title = Kézbesítve
challenge-done = Köszönjük. A levelét kézbesítettük.

## Mail from the filter

letter-author = Spamszűrő
link-subject = Bejelentkezés a spamszűrőbe
link-text = Nyissa meg ezt a hivatkozást a spamszűrőbe való bejelentkezéshez ({ $user }). Egyszer használható, 15 percen belül.
link-unasked = Ha nem Ön kérte, nincs teendője.
digest-subject = { $count } visszatartott levél
digest-lead = A spamszűrő visszatartotta ezeket a leveleket ({ $user }). Ha egyikre sincs szüksége, nincs teendője.
digest-virus = Vírus van benne.
digest-blocked = Tiltott típusú fájl van benne. A levelezés rendszergazdája kiengedheti.
digest-release = Kiengedés: { $link }
digest-end = Az összes visszatartott levele és a beállításai: { $link }
notice-subject = Egy tiltott fájlt tartalmazó levelet nem kézbesítettünk
notice-subject-sent = Az Ön által küldött levelet nem kézbesítettük
notice-lead = A spamszűrő visszatartott egy levelet.
notice-danger = Az ilyen fájlokban gyakran van vírus.
notice-release = Ha várták, a címzett itt engedheti ki: { $link }
notice-ask = Ha várta, kérje meg a levelezés rendszergazdáját, hogy engedje ki.
notice-end = { $days } nap múlva törlődik.
replaced-virus =
    Ebben a levélben vírus volt, ezért visszatartottuk.
    A levelezés rendszergazdája ezzel az azonosítóval találja meg: { $id }.
replaced-blocked =
    Ebben a levélben tiltott típusú fájl volt, ezért visszatartottuk.
    A levelezés rendszergazdája ezzel az azonosítóval találja meg: { $id }.
