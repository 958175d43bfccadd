//! Reports, and what is learnt from them.

pub(crate) mod campaign;
pub(crate) mod comparison;
pub(crate) mod feedback;
pub(crate) mod lesson;
pub(crate) mod order;
pub(crate) mod reporter;
pub(crate) mod tracking;
