//! The pipe filter: one message in, and the same message marked out.

use siftline_bus::Link;
use siftline_records::{Envelope, MessageId};

use crate::desk::{self, Desk};
use crate::{Actions, Config, OnFailure};

/// An error is the cause of a failure that may pass. `link` may be one too.
pub fn filter(
    (config, actions): (&Config, Actions),
    link: Result<Link, String>,
    envelope: Envelope,
    raw: Vec<u8>,
) -> Result<Vec<u8>, String> {
    let link = match link {
        Err(cause) if config.on_failure == OnFailure::Pass => {
            return Ok(desk::marked(&raw, &actions.common_fate(&desk::unscanned(MessageId::random(), cause))));
        }
        link => link?,
    };
    let desk = Desk::new(config, actions, link).map_err(|cause| cause.to_string())?;
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().build().map_err(|cause| cause.to_string())?;
    let filtered = runtime.block_on(async {
        let arrival = desk.receive(envelope, raw.into(), None);
        let judgement = desk.judge(&arrival).await?;
        desk.filtered(&arrival, &judgement, &desk.actions.common_fate(&judgement)).await
    });
    runtime.shutdown_background();
    filtered
}
