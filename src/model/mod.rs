//! Traffic models: effective bandwidth, sampling and the model file.
