//! Transfers replayed on a link of any capacity: the shadow queue of senders that back off.
//!
//! The link is shared max-min fairly between connections, each held to its own rate and to slow
//! start. A full FIFO also adds its wait to every round trip.

use super::job::{Job, slow_start_rate};

/// While senders keep a FIFO busy, it holds this share of its buffer on average. Chosen on the lab's
/// runs with a FIFO, which also judge it.
const FIFO_FILL: f64 = 0.6;
/// Other traffic is taken to leave at least this share of the link, which keeps every time finite.
pub(super) const MIN_SPARE_SHARE: f64 = 0.02;

#[derive(Debug, Default)]
pub(super) struct Replay {
    /// In the order of their starts.
    pub jobs: Vec<Job>,
    /// Until each time, the rate of the traffic that is not replayed. The last holds from then on.
    pub background: Vec<(f64, f64)>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct SharedLink {
    pub capacity: f64,
    /// Steady traffic beyond what was measured, in bytes per second.
    pub added_rate: f64,
    /// In bytes. 0 for a queue that keeps its delay short.
    pub fifo_buffer: f64,
    pub has_downloads: bool,
}

#[derive(Debug)]
struct Active<'a> {
    job: &'a Job,
    left: f64,
    window: f64,
    /// The bytes until its limit next changes, or it ends.
    left_in_round: f64,
    /// The most that each of its connections can send now, and what it does send.
    limit: f64,
    rate: f64,
}

impl Active<'_> {
    fn begin_round(&mut self, capacity: f64, wait: f64) {
        let by_window = slow_start_rate(self.window, self.job.round_trip + wait);
        let steady = self.job.own_rate.min(capacity);
        let is_starting = by_window < steady && !self.job.is_download();
        self.left_in_round = if is_starting { self.left.min(self.window) } else { self.left };
        self.limit = if is_starting { by_window } else { steady } / self.job.connections;
    }
}

/// Sets each one's rate. `active` is in the order of their limits. Says whether the link is full.
fn share(active: &mut [Active<'_>], mut spare: f64) -> bool {
    let mut connections: f64 = active.iter().map(|one| one.job.connections).sum();
    let mut is_full = false;
    for one in active {
        let even = spare / connections;
        is_full |= one.limit >= even;
        one.rate = one.limit.min(even) * one.job.connections;
        (spare, connections) = (spare - one.rate, connections - one.job.connections);
    }
    is_full
}

impl Replay {
    /// The seconds that all the finite transfers take together.
    pub(super) fn total_seconds(&self, link: SharedLink) -> f64 {
        let mut coming =
            self.jobs.iter().filter(|it| link.has_downloads || !it.is_download()).peekable();
        let mut background = self.background.iter().peekable();
        let (mut active, mut changed) = (Vec::<Active<'_>>::new(), Vec::new());
        let (mut now, mut total, mut other_rate) = (f64::NEG_INFINITY, 0.0, 0.0);
        while !active.is_empty() || coming.peek().is_some() {
            while background.next_if(|step| step.0 <= now).is_some() {}
            other_rate = background.peek().map_or(other_rate, |step| step.1);
            let spare = link.capacity - other_rate - link.added_rate;
            let is_full = share(&mut active, spare.max(MIN_SPARE_SHARE * link.capacity));
            let in_flight: f64 = active.iter().map(|one| one.window).sum();
            let queued = if is_full { in_flight.min(FIFO_FILL * link.fifo_buffer) } else { 0.0 };
            let wait = queued / link.capacity;

            let next_start = coming.peek().map_or(f64::INFINITY, |job| job.start);
            let next_step = background.peek().map_or(f64::INFINITY, |step| step.0);
            let due = |one: &Active<'_>| (now + one.left_in_round / one.rate).min(one.job.end);
            let next = active.iter().map(due).fold(next_start.min(next_step), f64::min);
            changed.extend(active.extract_if(.., |one| {
                let is_due = due(one) <= next;
                let sent = if is_due { one.left_in_round } else { one.rate * (next - now) };
                if !one.job.is_download() {
                    (one.left, one.left_in_round) = (one.left - sent, one.left_in_round - sent);
                }
                is_due
            }));
            now = next;
            for one in changed.extract_if(.., |one| one.left < 1.0 || one.job.is_download()) {
                total += if one.job.is_download() { 0.0 } else { now - one.job.start };
            }
            changed.iter_mut().for_each(|one| one.window *= 2.0);
            while let Some(job) = coming.next_if(|job| job.start <= now) {
                // Its handshake, or else the end of its data, waits in the queue too.
                total += if job.is_download() { 0.0 } else { job.setup_seconds() + wait };
                let window =
                    if job.is_download() { link.fifo_buffer } else { job.initial_window() };
                let (left, left_in_round) = (job.bytes, 0.0);
                changed.push(Active { job, left, window, left_in_round, limit: 0.0, rate: 0.0 });
            }
            for mut one in changed.drain(..) {
                one.begin_round(link.capacity, wait);
                active.insert(active.partition_point(|other| other.limit <= one.limit), one);
            }
        }
        total
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LINK: SharedLink =
        SharedLink { capacity: 1e6, added_rate: 0.0, fifo_buffer: 0.0, has_downloads: true };
    const JOB: Job = Job {
        start: 0.0,
        bytes: 1e6,
        end: f64::INFINITY,
        weight: 1.0,
        own_rate: f64::INFINITY,
        round_trip: 0.0,
        connections: 1.0,
        has_handshake: true,
    };

    fn total(jobs: &[Job], link: SharedLink) -> f64 {
        let replay = Replay { jobs: jobs.to_vec(), background: vec![(100.0, 0.0)] };
        (1e6 * replay.total_seconds(link)).round() / 1e6
    }

    #[test]
    fn transfers_share_evenly_what_those_on_slow_lines_leave() {
        assert_eq!(total(&[JOB, JOB], LINK), 4.0);
        let on_line = Job { own_rate: 2e5, ..JOB };
        assert_eq!(total(&[JOB, on_line], LINK), 1.25 + 5.0);
        let download = Job { bytes: f64::INFINITY, end: 1.0, ..JOB };
        assert_eq!(total(&[download, JOB], LINK), 1.5);
        assert_eq!(total(&[download, JOB], SharedLink { has_downloads: false, ..LINK }), 1.0);
        assert_eq!(total(&[JOB], SharedLink { added_rate: 5e5, ..LINK }), 2.0);
    }

    #[test]
    fn a_transfer_that_meets_no_other_takes_its_time_alone() {
        let job = Job { round_trip: 0.1, ..JOB };
        let alone = job.setup_seconds() + job.sending_seconds(LINK.capacity);
        assert!(alone > 1.2 && (total(&[job], LINK) - alone).abs() < 1e-6, "{alone}");
    }
}
