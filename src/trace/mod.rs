//! Reading capture files and text exports.
