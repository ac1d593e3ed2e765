//! A model through a queue: exact solutions and bounds.
