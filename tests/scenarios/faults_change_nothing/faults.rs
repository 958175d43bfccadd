//! What can go wrong.

#[derive(Debug, Clone, Copy)]
pub(super) enum Fault {
    Kill,
    Freeze,
    DeleteFolder,
    CorruptFolder,
    KillBroker,
    StopBrokers,
    Add,
    Remove,
    Grow,
    /// Replaces each worker of a stage, one after another.
    Roll,
    AddPartitionByHand,
    MakeTopicAgain,
    /// Writes a topic's last records to it again, as a mirror does after its own restart.
    RepeatRecords,
    WriteJunk,
    Rebuild,
    /// Puts copies in the place of some stages' topics: the same records and times, at other offsets.
    Mirror,
    /// The same for the topics after `verdicts`, whose partitions lose their last records on the way.
    LoseTail,
    OrphanChunk,
    ExpireInput,
    /// A step fails on Siftline's own records until its brake is on, and the operator releases it.
    Brake,
    /// Mail that defeats its reader, with no recipient to be counted for.
    CostlyMail,
    /// One of the two clamd servers, or both, stop answering for a while.
    HangClamd,
}

/// With how often each comes, once each has come once.
pub(super) const FAULTS: [(Fault, usize); 22] = [
    (Fault::Kill, 30),
    (Fault::Freeze, 14),
    (Fault::DeleteFolder, 12),
    (Fault::CorruptFolder, 14),
    (Fault::KillBroker, 4),
    (Fault::StopBrokers, 1),
    (Fault::Add, 12),
    (Fault::Remove, 12),
    (Fault::Grow, 1),
    (Fault::Roll, 6),
    (Fault::AddPartitionByHand, 2),
    (Fault::MakeTopicAgain, 4),
    (Fault::RepeatRecords, 4),
    (Fault::WriteJunk, 8),
    (Fault::Rebuild, 3),
    (Fault::Mirror, 1),
    (Fault::LoseTail, 2),
    (Fault::OrphanChunk, 4),
    (Fault::ExpireInput, 2),
    (Fault::Brake, 1),
    (Fault::CostlyMail, 6),
    (Fault::HangClamd, 4),
];
