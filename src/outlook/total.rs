//! The past of a group of links: the sum of its members in each five minutes.

use std::collections::BTreeMap;

use super::past::{Past, SLOT_SECONDS, SLOTS};
use super::sample::Sample;
use crate::caveat::CaveatSet;

#[derive(Debug, Clone, Copy, Default)]
struct SlotTotal {
    mean_rate: f64,
    /// As if the members' peaks within the slot coincided.
    need: f64,
    is_watched: bool,
    /// Whether a member that was watched before and after it is missing, so that the sum is too low.
    has_hole: bool,
}

#[derive(Debug, Clone, Default)]
struct HourTotal {
    slots: [SlotTotal; SLOTS],
    caveats: CaveatSet,
    resolution: f64,
}

/// A member counts from its first sample to its last. By the hours since 1970.
#[derive(Debug, Clone, Default)]
pub(crate) struct Total(BTreeMap<i64, HourTotal>);

impl Total {
    pub(crate) fn add(&mut self, member: &Past) {
        let mut previous = None;
        for (index, slot) in member.slots(i64::MIN..i64::MAX) {
            let Some(mean_rate) = slot.mean_rate() else { continue };
            for missing in previous.replace(index).map_or(index, |before| before + 1)..index {
                self.slot_mut(missing).has_hole = true;
            }
            let total = self.slot_mut(index);
            total.mean_rate += mean_rate;
            total.need += f64::from(slot.need);
            total.is_watched = true;
        }
        for (index, hour) in member.hours(i64::MIN..i64::MAX) {
            let total = self.0.entry(index).or_default();
            total.resolution = total.resolution.max(hour.resolution);
            total.caveats = hour.doubted.iter().fold(total.caveats, |all, (set, _)| all.and(*set));
        }
    }

    fn slot_mut(&mut self, index: i64) -> &mut SlotTotal {
        let count = SLOTS as i64;
        let hour = self.0.entry(index.div_euclid(count)).or_default();
        &mut hour.slots[index.rem_euclid(count) as usize]
    }

    pub(crate) fn into_past(self) -> Past {
        let mut past = Past::default();
        for (index, HourTotal { slots, caveats, resolution }) in self.0 {
            let numbered = (index * SLOTS as i64..).zip(slots);
            for (number, slot) in numbered.filter(|(_, slot)| slot.is_watched && !slot.has_hole) {
                past.add(Sample {
                    start: number as f64 * SLOT_SECONDS,
                    seconds: SLOT_SECONDS,
                    bytes: slot.mean_rate * SLOT_SECONDS,
                    need: Some(slot.need),
                    caveats,
                });
                past.hour_mut(index).resolution = resolution.max(SLOT_SECONDS);
            }
        }
        past
    }
}
