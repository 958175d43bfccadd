//! The pipe filter: one message in, and the same message marked out.

use siftline_bus::Link;
use siftline_records::{Envelope, MessageId};

use crate::desk::{self, Desk};
use crate::{OnFailure, Setup};

/// An error is the cause of a failure that may pass. `link` may be one too.
pub fn filter(setup: Setup, link: Result<Link, String>, envelope: Envelope, raw: Vec<u8>) -> Result<Vec<u8>, String> {
    let link = match link {
        Err(cause) if setup.config.on_failure == OnFailure::Pass => {
            return Ok(desk::marked(
                &raw,
                &setup.actions.common_fate(&setup.lists, &desk::unscanned(MessageId::random(), cause)),
            ));
        }
        link => link?,
    };
    let desk = Desk::new(setup, link).map_err(|cause| cause.to_string())?;
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(|cause| cause.to_string())?;
    let filtered = runtime.block_on(async {
        let mut arrival = desk.receive(envelope, raw.into(), None);
        let judgement = desk.judge(&mut arrival).await?;
        desk.filtered(&arrival, &judgement, &desk.common_fate(&arrival, &judgement)).await
    });
    runtime.shutdown_background();
    filtered
}
