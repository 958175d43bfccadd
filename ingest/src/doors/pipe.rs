//! The pipe filter: one message in, and the same message marked out.

use siftline_bus::Link;
use siftline_records::{Envelope, MessageId};

use crate::scanner::{Scanner, marked, unscanned};
use crate::{OnFailure, Setup};

/// An error is the cause of a failure that may pass. `link` may be one too.
pub fn filter(setup: Setup, link: Result<Link, String>, envelope: Envelope, raw: Vec<u8>) -> Result<Vec<u8>, String> {
    let in_shadow = Some(&envelope).filter(|envelope| setup.actions.is_all_shadow(envelope));
    let link = match link {
        Err(cause) if setup.config.on_failure == OnFailure::Pass || in_shadow.is_some() => {
            let judgement = unscanned(MessageId::random(), cause, in_shadow);
            return Ok(marked(&raw, &setup.actions.common_disposition(&Default::default(), &judgement)));
        }
        link => link?,
    };
    let scanner = Scanner::new(setup, link).map_err(|cause| cause.to_string())?;
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(|cause| cause.to_string())?;
    let filtered = runtime.block_on(async {
        let mut arrival = scanner.receive(envelope, raw.into(), None);
        let judgement = scanner.judge(&mut arrival).await?;
        scanner.filtered(&arrival, &judgement, "filter", &scanner.common_disposition(&arrival, &judgement)).await
    });
    runtime.shutdown_background();
    filtered
}
