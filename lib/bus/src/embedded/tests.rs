use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, unbounded};
use siftline_records::Reply;

use super::*;
use crate::{Context, Failure, Stage};

/// It makes a lesson of every message, as it would of a trap's.
struct Judge;

impl Stage for Judge {
    fn handle(&mut self, record: &Record, context: &mut Context) -> Result<(), Failure> {
        context.announce(Topic::Lessons, Record::new("", record.value.clone()));
        context.reply(&Reply::Done(0));
        Ok(())
    }
}

/// It learns nothing until the other end of `rebuilding` has gone.
#[derive(Clone)]
struct Trainer {
    rebuilding: Receiver<()>,
    learnt: Sender<Bytes>,
}

impl Stage for Trainer {
    fn handle(&mut self, record: &Record, _: &mut Context) -> Result<(), Failure> {
        let _ = (self.rebuilding.recv(), self.learnt.send(record.value.clone()));
        Ok(())
    }
}

#[test]
fn verdicts_do_not_wait_for_a_trainer_that_is_busy_and_no_lesson_is_lost() {
    let folder = tempfile::tempdir().unwrap();
    let ((rebuild, rebuilding), (learnt, lessons)) = (unbounded(), unbounded());
    let trainer = Trainer { rebuilding, learnt };
    let plans = vec![Plan::new(Step::Tokenize, |_| Ok(Judge)), Plan::new(Step::Train, move |_| Ok(trainer.clone()))];
    let pipeline = Pipeline::start(folder.path(), &Retention::default(), plans, Vec::new()).unwrap();
    let link = pipeline.outlet().link();
    let count = 3 * LANES.iter().map(|lane| lane.capacity).max().unwrap() as u64;
    for number in 0..count {
        link.ask(number, Topic::Mail, Record::new("", number.to_string())).unwrap();
        assert_eq!(link.reply(Duration::from_secs(60)).unwrap(), Some((number, Reply::Done(0))));
    }
    drop::<Sender<()>>(rebuild);
    link.flush().unwrap();
    assert!(lessons.try_iter().eq((0..count).map(|number| number.to_string())));
}
