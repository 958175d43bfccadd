//! What an operator does to a farm's topics, and what workers check of them.

pub(crate) mod changes;
pub(crate) mod checks;
pub(crate) mod control;
pub(crate) mod creation;
pub(crate) mod dead_letters;
pub(crate) mod expiry;
pub(crate) mod ids;
pub(crate) mod restore;
pub(crate) mod rewind;
pub(crate) mod settings;
pub(crate) mod sharding;
