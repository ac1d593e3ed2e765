//! Settings, validated once: a [`Config`] that exists can be run.

mod class_names;
mod daemon;
mod error;
mod file;
mod flags;
mod link;
mod plan;
mod profile;
mod queue;
mod text;

pub(crate) use daemon::{Config, DEFAULT_PORT};
pub(crate) use file::load;
pub(crate) use flags::Flags;
pub(crate) use link::LinkConfig;
pub(crate) use plan::{EgressFlags, Questions};
pub(crate) use queue::QueueSettings;
