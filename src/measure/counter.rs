//! Counter readings turned into spans.
