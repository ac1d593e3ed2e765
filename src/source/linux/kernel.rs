//! The kernel's interfaces and queues, listed once in each round for all the links that look.

use std::collections::HashMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

use nix::time::ClockId;

use super::netlink::{Interface, Netlink, Node};
use super::{interface, routes, tc};
use crate::source::event::SourceError;

/// How often the queues are looked at, where that is cheap.
pub(crate) const LOOK_PERIOD: Duration = Duration::from_millis(500);
/// On a host with very many queues, looking takes about one part in this many of a core.
const LOOK_SHARE: u32 = 200;
/// Whatever it costs, a change made with tc shows within this, and the kernel's counts lag no more.
const MAX_LOOK_PERIOD: Duration = Duration::from_secs(2);

type Nodes = Rc<[Node]>;

/// The answers of one round.
#[derive(Default)]
struct Answers {
    interfaces: HashMap<String, Option<Interface>>,
    qdiscs: Option<HashMap<u32, Nodes>>,
    classes: HashMap<u32, Nodes>,
}

pub(crate) struct Kernel {
    netlink: Option<Netlink>,
    answers: Answers,
    /// Each physical port's speed, with its count of carrier changes. A new speed comes with one.
    speeds: HashMap<u32, (u32, f64)>,
    origin: Instant,
    /// When the links were last told to look, and the processor time that they took.
    last_look: (Instant, Duration),
}

impl Default for Kernel {
    fn default() -> Self {
        let (origin, answers, speeds) = (Instant::now(), Answers::default(), HashMap::new());
        Self { netlink: None, answers, speeds, origin, last_look: (origin, Duration::ZERO) }
    }
}

fn thread_time() -> Duration {
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from).unwrap_or_default()
}

impl Kernel {
    pub(crate) fn start_round(&mut self, now: Instant) {
        self.answers = Answers::default();
        let (then, cost) = self.last_look;
        let latest = self.multiple_before(now, LOOK_PERIOD);
        if latest >= then + (cost * LOOK_SHARE).clamp(LOOK_PERIOD, MAX_LOOK_PERIOD) {
            self.last_look = (latest, Duration::ZERO);
        }
    }

    fn multiple_before(&self, now: Instant, step: Duration) -> Instant {
        let past = now.saturating_duration_since(self.origin).as_nanos() % step.as_nanos().max(1);
        now - Duration::from_nanos(past as u64)
    }

    /// The next multiple of `step`, so that sources of one pace fall due in one round.
    pub(crate) fn next(&self, step: Duration) -> Instant {
        self.multiple_before(Instant::now(), step) + step
    }

    /// A link looks whenever this has changed.
    pub(crate) fn last_look(&self) -> Instant {
        self.last_look.0
    }

    /// Runs a link's look, whose cost spaces out the next.
    pub(crate) fn look<T>(&mut self, look: impl FnOnce(&mut Self) -> T) -> T {
        let before = thread_time();
        let outcome = look(self);
        self.last_look.1 += thread_time().saturating_sub(before);
        outcome
    }

    pub(crate) fn netlink(&mut self) -> Result<&mut Netlink, SourceError> {
        let netlink = self.netlink.take().map_or_else(Netlink::open, Ok)?;
        Ok(self.netlink.insert(netlink))
    }

    /// The interface, if there is one of that name now.
    pub(crate) fn interface(&mut self, name: &str) -> Result<Option<Interface>, SourceError> {
        if let Some(known) = self.answers.interfaces.get(name) {
            return Ok(known.clone());
        }
        interface::check_name(name)?;
        let found = self.netlink()?.interface(name)?;
        self.answers.interfaces.insert(name.to_owned(), found.clone());
        Ok(found)
    }

    /// The interface, if traffic can pass it.
    pub(crate) fn usable(&mut self, name: &str) -> Result<Interface, SourceError> {
        interface::usable(name, self.interface(name)?)
    }

    pub(crate) fn qdiscs(&mut self, interface: u32) -> Result<Nodes, SourceError> {
        if self.answers.qdiscs.is_none() {
            let mut all = self.netlink()?.qdiscs()?;
            all.sort_by_key(|qdisc| qdisc.interface);
            let groups = all.chunk_by(|one, other| one.interface == other.interface);
            self.answers.qdiscs = Some(groups.map(|of| (of[0].interface, of.into())).collect());
        }
        let all = self.answers.qdiscs.as_ref();
        Ok(all.and_then(|all| all.get(&interface)).cloned().unwrap_or_default())
    }

    /// The processor time that a listing of all qdiscs takes, in seconds.
    pub(crate) fn listing_cost(&mut self) -> Result<f64, SourceError> {
        let mut least = Duration::MAX;
        for _ in 0..3 {
            let before = thread_time();
            self.netlink()?.qdiscs()?;
            least = least.min(thread_time().saturating_sub(before));
        }
        Ok(least.as_secs_f64())
    }

    /// How many qdiscs the last listing had.
    pub(crate) fn qdisc_count(&self) -> usize {
        self.answers.qdiscs.iter().flat_map(HashMap::values).map(|of_one| of_one.len()).sum()
    }

    pub(crate) fn classes(&mut self, interface: u32) -> Result<Nodes, SourceError> {
        if let Some(known) = self.answers.classes.get(&interface) {
            return Ok(Rc::clone(known));
        }
        let mut classes = Vec::new();
        for qdisc in self.qdiscs(interface)?.iter().filter(|qdisc| tc::has_rated_classes(qdisc)) {
            classes.extend(self.netlink()?.classes(interface, qdisc.handle)?);
        }
        Ok(Rc::clone(self.answers.classes.entry(interface).or_insert(classes.into())))
    }

    /// The interfaces that a VLAN, a bond or a bridge sends through.
    pub(super) fn carriers(&mut self, upper: &Interface) -> Result<Vec<Interface>, SourceError> {
        let mut carriers = match (upper.kind.as_deref(), upper.lower) {
            (Some("bond" | "team" | "bridge"), _) => self.netlink()?.ports(upper.index)?,
            (Some("vlan" | "macvlan" | "ipvlan"), Some(lower)) => {
                Vec::from_iter(self.netlink()?.interface_at(lower)?)
            }
            _ => Vec::new(),
        };
        carriers.retain(|carrier| carrier.fault().is_none() && !carrier.is_standby);
        Ok(carriers)
    }

    /// The same or, for a tunnel, the interface that its packets most likely leave by.
    pub(super) fn devices_beneath(
        &mut self,
        upper: &Interface,
    ) -> Result<Vec<Interface>, SourceError> {
        if !upper.is_tunnel() {
            return self.carriers(upper);
        }
        let is_ppp = upper.kind.as_deref() == Some("ppp");
        let name = if is_ppp { routes::pppoe_device() } else { routes::default_interface() };
        let found = match (upper.lower.filter(|&lower| lower != 0), name) {
            (Some(lower), _) => self.netlink()?.interface_at(lower)?,
            (None, Some(name)) => self.interface(&name)?,
            (None, None) => None,
        };
        Ok(Vec::from_iter(found.filter(|it| it.index != upper.index && it.fault().is_none())))
    }

    /// The bytes per second of a physical port, or of those beneath a VLAN or a bond.
    pub(crate) fn speed(&mut self, port: &Interface) -> Result<Option<f64>, SourceError> {
        let carriers = self.carriers(port)?;
        if !carriers.is_empty() && !port.is_bridge() {
            return carriers.iter().map(|carrier| self.speed(carrier)).sum();
        }
        let known = self.speeds.get(&port.index).filter(|known| known.0 == port.carrier_changes);
        let speed = known.map(|known| known.1).or_else(|| port.speed());
        self.speeds.extend(speed.map(|speed| (port.index, (port.carrier_changes, speed))));
        Ok(speed)
    }
}
