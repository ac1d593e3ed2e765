//! Traffic that does not react to the link, modelled as a Markov fluid.

pub(super) mod advice;
pub(super) mod delay;
pub(super) mod estimate;
pub(super) mod limit;
pub(super) mod part;
pub(super) mod prediction;
pub(super) mod predictor;
pub(super) mod stages;
pub(super) mod superposition;
