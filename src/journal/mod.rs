//! What has happened on each link: its incidents, and its status over the last week. No I/O and no clock.
//!
//! Times are seconds since 1970. Links go by name, so their past outlasts any change to their settings.

mod book;
mod incident;
mod score;
mod spells;

pub(crate) use book::{IncidentQuery, Journal, Present, WindowReport};
pub(crate) use incident::Incident;
pub(crate) use score::Score;
pub(crate) use spells::{Spell, Spells, WEEK_SECONDS};
