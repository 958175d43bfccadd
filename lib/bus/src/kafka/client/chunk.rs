//! Carries a large record past a broker's 1 MB limit, as pieces under one key.
//!
//! Each piece has a header `chunk: TOKEN:INDEX/COUNT`, with INDEX from 0. The first also has the record's own headers.
//!
//! A listener pauses between the pieces of a large message, so that small mail goes first.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use bytes::Bytes;
use jiff::Timestamp;
use siftline_records::{DeadLetter, Headers, MessageId, Position, Record};

pub(crate) const MAX_BYTES: usize = 900_000;
const HEADER: &str = "chunk";
/// The most that unfinished records may hold in one worker.
const MAX_HELD_BYTES: usize = 1 << 30;
/// After this long without a piece, the sender is taken to be gone.
const TIMEOUT: Duration = Duration::from_secs(600);
/// A piece's timestamp may say that so long has passed. A sender can date its records as it likes, so it gets this long.
const MIN_TIMEOUT: Duration = Duration::from_secs(20);
const NEVER_CAME: &str = "its other chunks never came";

fn overhead(record: &Record) -> usize {
    record.key.len() + record.headers.iter().map(|(name, value)| name.len() + value.len() + 8).sum::<usize>()
}

/// The size of the pieces for a record that shares its way with small mail, which waits for one piece at most.
pub(crate) fn polite_size(record: &Record) -> usize {
    (2 * overhead(record)).clamp(MAX_BYTES / 4, MAX_BYTES)
}

pub(crate) fn split(mut record: Record, limit: usize) -> Vec<Record> {
    if record.value.len() + overhead(&record) <= limit {
        return vec![record];
    }
    let token = MessageId::random();
    if record.key.is_empty() || record.key.len() > limit / 8 {
        record.key = token.to_string().into();
    }
    // Only a dead letter from another producer can have such headers. Its value and cause matter more.
    if overhead(&record) > limit * 3 / 4 {
        let mut kept = Headers::default();
        record.headers.iter().filter(|(name, _)| name.starts_with("dead-")).take(DeadLetter::HEADERS.len()).for_each(
            |(name, value)| {
                kept.push(name, &value[..value.len().min(limit / 8)]);
            },
        );
        record.headers = kept;
    }
    let size = limit - overhead(&record);
    let count = record.value.len().div_ceil(size).max(1);
    let piece = |index: usize| {
        let mut headers = std::mem::take(&mut record.headers);
        headers.set(HEADER, format!("{token}:{index}/{count}"));
        let value = record.value.slice(index * size..record.value.len().min((index + 1) * size));
        Record { key: record.key.clone(), value, headers }
    };
    (0..count).map(piece).collect()
}

pub(crate) fn is_later_piece(record: &Record) -> bool {
    record.headers.text(HEADER).and_then(parse).is_some_and(|(_, index, _)| index > 0)
}

pub(crate) enum Assembled {
    Whole(Record, Position),
    /// What arrived of it, and why that is all.
    Broken(Record, Position, &'static str),
}

struct Partial {
    first: Record,
    position: Position,
    /// Joined at the end. A growing buffer would be copied again and again, in the thread that all mail goes through.
    pieces: Vec<Bytes>,
    bytes: usize,
    last_seen: (Instant, Timestamp),
    /// Where its partition ended when it was found to be overdue.
    last_chance: Option<i64>,
}

impl Partial {
    fn is_overdue(&self, now: Instant, time: Timestamp) -> bool {
        let silence = now - self.last_seen.0;
        let age = time.as_second() - self.last_seen.1.as_second();
        silence > TIMEOUT || silence > MIN_TIMEOUT && age > TIMEOUT.as_secs() as i64
    }

    fn into_record(self) -> (Record, Position) {
        (Record { value: self.pieces.concat().into(), ..self.first }, self.position)
    }

    fn give_up(self, cause: &'static str) -> Assembled {
        let (record, position) = self.into_record();
        Assembled::Broken(record, position, cause)
    }
}

#[derive(Default)]
pub(crate) struct Assembler {
    /// By partition and token.
    partials: HashMap<(u32, String), Partial>,
}

impl Assembler {
    /// Takes a partition's next record, and returns whatever that settles.
    pub(crate) fn push(&mut self, record: Record, position: Position, now: Instant) -> Vec<Assembled> {
        let abandoned = self.partials.extract_if(|(partition, _), partial| {
            let is_long_after = position.time.as_second() - partial.last_seen.1.as_second() > TIMEOUT.as_secs() as i64;
            *partition == position.partition && is_long_after && partial.is_overdue(now, position.time)
        });
        let mut settled: Vec<_> = abandoned.map(|(_, partial)| partial.give_up(NEVER_CAME)).collect();
        settled.extend(self.add(record, position, now));
        settled
    }

    /// For partitions that bring nothing later. The other pieces may only be out of reach, so a record is given up once
    /// the reader's position has passed the `end` that its partition had when it became overdue.
    pub(crate) fn give_up_overdue(
        &mut self,
        now: Instant,
        time: Timestamp,
        positions: &HashMap<u32, i64>,
        end: impl Fn(u32) -> Option<i64>,
    ) -> Vec<Assembled> {
        let abandoned = self.partials.extract_if(|(partition, _), partial| {
            if partial.last_chance.is_none() && partial.is_overdue(now, time) {
                partial.last_chance = end(*partition);
            }
            partial.last_chance.is_some_and(|end| positions.get(partition) >= Some(&end))
        });
        abandoned.map(|(_, partial)| partial.give_up(NEVER_CAME)).collect()
    }

    fn add(&mut self, mut record: Record, position: Position, now: Instant) -> Option<Assembled> {
        if record.headers.all(HEADER).next().is_none() {
            return Some(Assembled::Whole(record, position));
        }
        let Some((token, index, count)) = record.headers.text(HEADER).and_then(parse) else {
            return Some(Assembled::Broken(record, position, "its chunk header is not TOKEN:INDEX/COUNT"));
        };
        let key = (position.partition, token);
        let last_seen = (now, position.time);
        let piece = std::mem::take(&mut record.value);
        let mut partial = match self.partials.remove(&key) {
            Some(partial) => partial,
            None if index == 0 => {
                record.headers.remove(HEADER);
                Partial { first: record, position, pieces: Vec::new(), bytes: 0, last_seen, last_chance: None }
            }
            // The tail of a record that was settled before a restart: offsets never pass an unsettled first piece.
            None => return None,
        };
        if index > partial.pieces.len() {
            return Some(partial.give_up("one of its chunks is missing"));
        }
        // A lower index is a producer's retry.
        if index == partial.pieces.len() {
            partial.bytes += piece.len();
            partial.pieces.push(piece);
            partial.last_seen = last_seen;
            partial.last_chance = None;
        }
        if partial.pieces.len() == count {
            let (record, position) = partial.into_record();
            return Some(Assembled::Whole(record, position));
        }
        if self.partials.values().chain([&partial]).map(|partial| partial.bytes).sum::<usize>() > MAX_HELD_BYTES {
            return Some(partial.give_up("unfinished chunked records fill the worker's 1 GiB for them"));
        }
        self.partials.insert(key, partial);
        None
    }

    /// The offset that the partition must be read from again if this worker dies.
    pub(crate) fn held(&self, partition: u32) -> Option<i64> {
        let positions = self.partials.values().map(|partial| partial.position);
        positions.filter(|position| position.partition == partition).map(|position| position.offset).min()
    }

    pub(crate) fn forget(&mut self, partition: u32) {
        self.partials.retain(|(other, _), _| *other != partition);
    }
}

fn parse(header: &str) -> Option<(String, usize, usize)> {
    let (token, numbers) = header.rsplit_once(':')?;
    let (index, count) = numbers.split_once('/')?;
    let index = index.parse().ok()?;
    let count = count.parse().ok()?;
    (index < count).then(|| (token.to_owned(), index, count))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(offset: usize) -> Position {
        Position { offset: offset as i64, ..Position::default() }
    }

    fn record(rng: &mut fastrand::Rng, length: usize) -> Record {
        let mut record = Record::new("key", (0..length).map(|_| rng.u8(..)).collect::<Vec<_>>());
        record.headers.push("rcpt", "a@example.org");
        record
    }

    #[test]
    fn interleaved_and_repeated_pieces_give_each_record_back() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let lengths = [rng.usize(..2000), rng.usize(..2000), rng.usize(..100)];
            let mut expected = lengths.map(|length| record(&mut rng, length)).to_vec();
            let mut queues: Vec<_> = expected.iter().map(|record| split(record.clone(), 200)).collect();
            let mut assembler = Assembler::default();
            let mut offset = 0;
            while !queues.is_empty() {
                let queue = rng.usize(..queues.len());
                let repeated = queues[queue].len() > 1 && rng.u8(..) < 30;
                let piece = if repeated { queues[queue][0].clone() } else { queues[queue].remove(0) };
                assert!(piece.value.len() <= 200);
                queues.retain(|queue| !queue.is_empty());
                offset += 1;
                for assembled in assembler.push(piece, at(offset), Instant::now()) {
                    let Assembled::Whole(whole, _) = assembled else { panic!("broken") };
                    expected.remove(expected.iter().position(|record| *record == whole).unwrap());
                }
            }
            assert_eq!((expected.len(), assembler.held(0)), (0, None));
        }
    }

    #[test]
    fn in_a_quiet_partition_it_is_given_up_once_all_that_is_there_has_been_read() {
        let pieces = split(record(&mut fastrand::Rng::with_seed(2), 1000), 200);
        let mut assembler = Assembler::default();
        let start = Instant::now();
        assembler.push(pieces[0].clone(), at(5), start);
        let mut given_up = |silence, position, end| {
            assembler.give_up_overdue(start + silence, Timestamp::UNIX_EPOCH, &[(0, position)].into(), |_| end).len()
        };
        assert_eq!(given_up(TIMEOUT / 2, 6, Some(6)), 0);
        assert_eq!([given_up(2 * TIMEOUT, 6, None), given_up(2 * TIMEOUT, 6, Some(9))], [0, 0]);
        assert_eq!(given_up(2 * TIMEOUT, 9, Some(99)), 1);
    }

    #[test]
    fn an_unfinished_record_holds_its_offset_until_it_is_given_up() {
        let pieces = split(record(&mut fastrand::Rng::with_seed(2), 1000), 200);
        let mut assembler = Assembler::default();
        let start = Instant::now();
        assert!(assembler.push(pieces[0].clone(), at(5), start).is_empty());
        assert_eq!(assembler.push(Record::default(), at(6), start + 2 * TIMEOUT).len(), 1);
        assert_eq!(assembler.held(0), Some(5));

        let later = Position { time: Timestamp::UNIX_EPOCH + 2 * TIMEOUT, ..at(7) };
        let settled = assembler.push(Record::default(), later, start + 2 * TIMEOUT);
        assert!(matches!(&settled[0], Assembled::Broken(record, ..) if record.value == pieces[0].value));
        assert_eq!(assembler.held(0), None);
        assert!(assembler.push(pieces[1].clone(), at(8), start).is_empty());
    }
}
