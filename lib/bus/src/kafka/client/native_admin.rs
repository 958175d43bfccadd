//! The admin requests that the rdkafka crate lacks, or whose answers it cuts short.

#![expect(unsafe_code)]

use std::ffi::CString;
use std::time::Duration;

use rdkafka::bindings as native;
use rdkafka::client::{Client, ClientContext};
use rdkafka::error::RDKafkaErrorCode;
use rdkafka::types::RDKafkaRespErr;

/// A request's options, and the queue that its answer comes on.
struct Request<'client, C: ClientContext> {
    client: &'client Client<C>,
    options: *mut native::rd_kafka_AdminOptions_t,
    queue: *mut native::rd_kafka_queue_t,
    millis: i32,
}

impl<'client, C: ClientContext> Request<'client, C> {
    fn new(client: &'client Client<C>, timeout: Duration, is_trial: bool) -> Self {
        let millis = timeout.as_millis() as i32;
        let mut unused_error = [0; 256];
        let (error, room) = (unused_error.as_mut_ptr(), unused_error.len());
        let any = native::rd_kafka_admin_op_t::RD_KAFKA_ADMIN_OP_ANY;
        // SAFETY: the client outlives the request, and `error` has the room that is given.
        unsafe {
            let options = native::rd_kafka_AdminOptions_new(client.native_ptr(), any);
            native::rd_kafka_AdminOptions_set_request_timeout(options, millis, error, room);
            native::rd_kafka_AdminOptions_set_validate_only(options, is_trial.into(), error, room);
            Self { client, options, queue: native::rd_kafka_queue_new(client.native_ptr()), millis }
        }
    }

    /// What the event points to lives only while `read` runs.
    fn answer<T>(self, read: impl FnOnce(*mut native::rd_kafka_event_t) -> T) -> Result<T, RDKafkaErrorCode> {
        // SAFETY: the queue lives until `self` is dropped, and the event is destroyed once, after its last use.
        unsafe {
            // librdkafka answers by the request's time-out at the latest.
            let event = native::rd_kafka_queue_poll(self.queue, 2 * self.millis);
            if event.is_null() {
                return Err(RDKafkaErrorCode::OperationTimedOut);
            }
            let answer = failure(native::rd_kafka_event_error(event)).map_or_else(|| Ok(read(event)), Err);
            native::rd_kafka_event_destroy(event);
            answer
        }
    }
}

impl<C: ClientContext> Drop for Request<'_, C> {
    fn drop(&mut self) {
        // SAFETY: `new` made both, and nothing else destroys them.
        unsafe {
            native::rd_kafka_AdminOptions_destroy(self.options);
            native::rd_kafka_queue_destroy(self.queue);
        }
    }
}

fn failure(code: RDKafkaRespErr) -> Option<RDKafkaErrorCode> {
    (code != RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR).then(|| code.into())
}

/// The id and the number of partitions of each of `names`, in order. None for one that cannot be described.
pub(crate) fn describe_topics(
    client: &Client<impl ClientContext>,
    names: &[CString],
    timeout: Duration,
) -> Result<Vec<Option<(u128, u32)>>, RDKafkaErrorCode> {
    let request = Request::new(client, timeout, false);
    let mut pointers: Vec<_> = names.iter().map(|name| name.as_ptr()).collect();
    // SAFETY: librdkafka copies the names, and then the collection. The descriptions belong to the event.
    unsafe {
        let topics = native::rd_kafka_TopicCollection_of_topic_names(pointers.as_mut_ptr(), pointers.len());
        native::rd_kafka_DescribeTopics(request.client.native_ptr(), topics, request.options, request.queue);
        native::rd_kafka_TopicCollection_destroy(topics);
        request.answer(|event| {
            let mut count = 0;
            let result = native::rd_kafka_event_DescribeTopics_result(event);
            let all = native::rd_kafka_DescribeTopics_result_topics(result, &mut count);
            let facts = |description| {
                let mut partitions = 0;
                native::rd_kafka_TopicDescription_partitions(description, &mut partitions);
                let id = native::rd_kafka_TopicDescription_topic_id(description);
                let high = native::rd_kafka_Uuid_most_significant_bits(id).cast_unsigned();
                let low = native::rd_kafka_Uuid_least_significant_bits(id).cast_unsigned();
                (partitions > 0).then_some((u128::from(high) << 64 | u128::from(low), partitions as u32))
            };
            (0..count).map(|index| Some(*all.add(index)).filter(|one| !one.is_null()).and_then(facts)).collect()
        })
    }
}

/// Replaces all of a topic's own settings, and returns the brokers' refusal, if there is one. The crate's
/// `alter_configs` reports a refusal as a success.
pub(crate) fn replace_settings<'text>(
    client: &Client<impl ClientContext>,
    name: &str,
    settings: impl IntoIterator<Item = (&'text str, &'text str)>,
    timeout: Duration,
    is_trial: bool,
) -> Result<Option<RDKafkaErrorCode>, RDKafkaErrorCode> {
    let text = |text: &str| CString::new(text).map_err(|_| RDKafkaErrorCode::InvalidArgument);
    let name = text(name)?;
    let settings = settings.into_iter().map(|(key, value)| Ok((text(key)?, text(value)?)));
    let settings: Vec<_> = settings.collect::<Result<_, RDKafkaErrorCode>>()?;
    let request = Request::new(client, timeout, is_trial);
    let kind = native::rd_kafka_ResourceType_t::RD_KAFKA_RESOURCE_TOPIC;
    // SAFETY: librdkafka copies the texts, and then the resource, which is null only for an empty name. The answer's
    // resources belong to the event.
    unsafe {
        let mut resource = native::rd_kafka_ConfigResource_new(kind, name.as_ptr());
        if resource.is_null() {
            return Err(RDKafkaErrorCode::InvalidArgument);
        }
        for (key, value) in &settings {
            native::rd_kafka_ConfigResource_set_config(resource, key.as_ptr(), value.as_ptr());
        }
        native::rd_kafka_AlterConfigs(request.client.native_ptr(), &mut resource, 1, request.options, request.queue);
        native::rd_kafka_ConfigResource_destroy(resource);
        request.answer(|event| {
            let mut count = 0;
            let result = native::rd_kafka_event_AlterConfigs_result(event);
            let all = native::rd_kafka_AlterConfigs_result_resources(result, &mut count);
            (0..count).find_map(|index| failure(native::rd_kafka_ConfigResource_error(*all.add(index))))
        })
    }
}
