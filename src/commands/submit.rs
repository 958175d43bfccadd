//! `submit`: sends mail through the pipeline.

use anyhow::{Result, bail};
use jiff::Timestamp;
use siftline_bus::{Answer, Exchange};
use siftline_ingest::Entries;
use siftline_records::{Mail, MessageId, Reply, Topic};

use super::verdicts::{self, Style, Verdicts};
use crate::arguments::Submit;
use crate::backend::{self, Traffic};
use crate::config::Config;

pub(crate) fn run(config: &Config, options: &Submit) -> Result<()> {
    let envelope = options.envelope.envelope()?;
    let limit = config.ingest.max_message_size;
    let style = if options.json { Style::Json } else { Style::WithId };
    let connection = backend::connect(config, Traffic::Mail)?;
    let mut exchange = Exchange::new(&connection.link, config.ingest.timeout);
    let mut verdicts = Verdicts::new(None);
    let take = |verdicts: &mut Verdicts, (name, answer): (String, Answer), unanswered: usize| match answer {
        Answer::Reply(Reply::Judged(judgement)) => {
            verdicts.print(judgement.verdict, &verdicts::line(style, &name, &judgement))
        }
        Answer::Reply(Reply::Refused(cause)) => {
            verdicts.batch.skip(format_args!("{name}: {cause}"));
            Ok(())
        }
        Answer::Reply(other) => bail!("{name}: the pipeline answered {other:?}"),
        Answer::Silence(cause) => {
            connection.link.flush()?;
            let cause = cause.unwrap_or("are the tokenize and classify workers running?".into());
            let waited = config.ingest.timeout;
            let queued = unanswered + 1;
            bail!("{name}: no verdict within {waited:?}, and up to {queued} messages stay queued: {cause}")
        }
    };
    for entry in Entries::new(&options.paths, limit) {
        if let Some((name, raw)) = verdicts.batch.usable(entry.and_then(|entry| entry.read(limit))) {
            let time = options.time.unwrap_or_else(Timestamp::now);
            let mail = Mail::new(MessageId::random(), time, envelope.clone(), raw);
            exchange.send(name, Topic::Mail, mail.into_record())?;
        }
        while let Some(answer) = exchange.ready()? {
            take(&mut verdicts, answer, exchange.unanswered())?;
        }
    }
    while let Some(answer) = exchange.wait()? {
        take(&mut verdicts, answer, exchange.unanswered())?;
    }
    connection.link.flush()?;
    verdicts.finish()
}
