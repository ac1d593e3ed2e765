//! The one table of caveats: each one's kind, its bit in the history file, and its explanation.

use serde::{Deserialize, Serialize};
use strum::{EnumString, IntoStaticStr, VariantArray};

/// What a caveat does to a status.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// It describes the link, and leaves the status as it is.
    Fact,
    /// The source works, but sees no more than the demand. The status is at best `lower_bound`.
    HiddenDemand,
    /// The source misses traffic, so the figures are too low and the link is not `ok`.
    MissedTraffic,
    /// The model is uncertain. That widens its intervals, and counts only if they miss a target.
    UncertainFit,
    /// The link has a problem that more capacity does not solve, and is not `ok`.
    Advice,
    /// Any other reason why the link cannot be called `ok`.
    Doubt,
}

macro_rules! caveats {
    ($($name:ident, $kind:ident, $bit:expr, $explanation:literal;)*) => {
        /// A reason why an assessment or an outlook may be wrong or is missing.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        #[derive(EnumString, IntoStaticStr, VariantArray)]
        #[serde(rename_all = "snake_case")]
        #[strum(serialize_all = "snake_case")]
        #[non_exhaustive]
        pub enum Caveat {
            $(#[doc = $explanation] $name,)*
        }

        impl Caveat {
            /// What it means for the operator, and the remedy.
            pub fn explanation(self) -> &'static str {
                match self { $(Self::$name => $explanation,)* }
            }

            pub(crate) fn kind(self) -> Kind {
                match self { $(Self::$name => Kind::$kind,)* }
            }

            /// A released bit keeps its meaning for good. `None` if the history does not keep it.
            pub(super) fn stored_bit(self) -> Option<u32> {
                match self { $(Self::$name => $bit,)* }
            }
        }
    };
}

// New rows go at the end, since a program may rely on the order of the released variants.
caveats! {
    WarmingUp, Doubt, Some(0),
        "Too little traffic has been seen to trust a prediction. Watch the link for longer.";
    Idle, Doubt, None,
        "No recent traffic was seen, so there is nothing to predict from. If the link is in use, check the interface, direction and filter.";
    PoorFit, UncertainFit, Some(1),
        "The model does not reproduce what this traffic does to a queue. Go by the larger of the predicted and the replayed figures.";
    CoarseData, HiddenDemand, Some(2),
        "The samples are too far apart to show the bursts that fill the buffer, so the loss and the required capacity are lower bounds. Sample faster, or measure packets.";
    CaptureDrops, MissedTraffic, Some(3),
        "The capture missed packets, most likely in bursts, so the loss and the required capacity are too low. Narrow the filter or use a cheaper source.";
    CarriedOnly, HiddenDemand, Some(4),
        "Only traffic that got through the queue was counted, so the loss and the required capacity are lower bounds. Measure before the queue.";
    Saturated, HiddenDemand, Some(5),
        "Responsive senders, such as TCP, saturate the link. They would send more if they could, so the required capacity is a lower bound.";
    Overloaded, Fact, None,
        "The mean rate is at or above the capacity. No buffer can meet the target; add capacity.";
    BeyondData, UncertainFit, Some(6),
        "The loss target is too rare to be observed in this much traffic, and the model cannot extrapolate beyond the bursts seen. The required capacity may be too low. Watch for longer, or plan by the top of its interval.";
    HeavyTails, UncertainFit, Some(7),
        "Burst sizes are heavy-tailed: loss falls only slowly with the buffer, and longer bursts than any seen are to be expected. The model, its effective bandwidth and its bounds hold up to the longest burst seen. Plan by the top of the required capacity's interval.";
    BufferTooSmall, Advice, Some(8),
        "More than the buffer holds arrives at one instant, so no capacity meets the target. Enlarge the buffer, or check its unit and the precision of the timestamps.";
    EstimatedDrops, Fact, None,
        "The size of dropped packets is estimated, so the offered traffic is approximate while the queue drops. The ebpf source counts it exactly.";
    ManagedQueue, Fact, None,
        "This queue drops or marks packets by their delay, before its buffer is full. The predicted loss is the share of bytes that would have to be dropped to keep the delay under its target, and is usually above the kernel's count.";
    FilterMatchesNothing, Doubt, Some(9),
        "Packets arrive but the filter passes none of them. Check the filter.";
    SeveralQueues, Doubt, Some(10),
        "The interface has several queues, and one can overflow while their sum does not. Use `--classes` to assess each shaper class, or watch each port of a bond as a link.";
    MissingInterface, MissedTraffic, Some(11),
        "One of the captured interfaces does not exist, so its traffic is not counted. Check the names in `interfaces`.";
    SourceDown, Doubt, None,
        "The source is closed, so the link cannot be assessed. The log gives the cause.";
    Stale, Doubt, None,
        "No window has been assessed lately. Check that the source still delivers and that the host has CPU to spare.";
    UnknownQueue, Doubt, None,
        "The link's capacity or buffer is not known. Set `capacity` and `buffer`, or add a shaper to the interface.";
    UnexplainedDrops, MissedTraffic, Some(12),
        "The kernel drops more than the measured traffic explains, so the prediction is too low. Most likely one shaper class overflows, the capacity or buffer that is set is larger than the real one, or the host lacks the CPU to shape at that rate. Compare `fluidmon check` with `tc -s qdisc`.";
    LoadRising, Doubt, None,
        "The last windows were busier than the traffic that the model was fitted to. If that lasts, the link may miss its target. The next windows will tell.";
    UnseenTraffic, MissedTraffic, Some(13),
        "The interface carries far more than the source sees, so the loss and the required capacity are too low. Most likely flow offload, XDP or an earlier filter takes traffic past it, or a capture leaves some out. Turn the offload off, or watch where all the traffic passes.";
    OverstatedLoss, Doubt, Some(14),
        "The kernel drops far less than a replay of the traffic, so the required capacity cannot be estimated. Most likely the queue lets short bursts through, as cake and CoDel do, or the senders back off. Go by the kernel's drops.";
    BacksOff, Fact, None,
        "The senders slow down when the link is full, as TCP and QUIC do, so the link is sized by how much their transfers are slowed. The effective bandwidth and the overflow bounds describe what they would send on an unlimited link.";
    VaryingCapacity, Fact, None,
        "The shaper's rate goes up and down, so the link is judged at the slowest rate of the last two minutes.";
    ShallowBuffer, Advice, Some(15),
        "The FIFO holds less than the ten packets that TCP sends at once, so transfers stall at any load. More capacity does not help. Give it a round trip's worth of buffer, or use fq_codel or cake.";
    SharedFifo, Advice, Some(16),
        "Unresponsive traffic, such as calls, shares a FIFO with transfers that fill it, and suffers their delay and loss. More capacity does not help. Use fq_codel or cake to give it a queue of its own.";
    ProbingLoss, Advice, Some(17),
        "The loss target is missed because of the drops that senders cause while probing for bandwidth. More capacity does not help. Turn on ECN, lengthen the queue, or use fq_codel or cake.";
    FlowsUnseen, Fact, None,
        "Many flows or their round trips were not seen, so the slowdown and the required capacity err high. A missed slowdown target counts only if the link was often full. The ebpf and pcap sources show flows, except inside an encrypted tunnel.";
    Unpaced, Doubt, Some(18),
        "Much of the TCP arrives at over twice the capacity and is dropped, so it is probably a flood that does not slow down. If so, set `traffic` to unresponsive.";
    ParentFull, Advice, Some(19),
        "The shaper class cannot get its ceiling, because its siblings fill their parent, and a higher ceiling does not help. Raise the parent's rate, or the shaper class's guaranteed rate.";
    ThinMargin, UncertainFit, None,
        "The prediction meets the targets, but the top of its interval or the last window does not. Plan by the top of the required capacity's interval, or watch for longer to narrow it.";
    TunnelPresumed, Fact, None,
        "Traffic in an encrypted tunnel (WireGuard, IPsec or OpenVPN) is presumed responsive, until the kernel's drops show that it keeps its rate. If the tunnel carries calls or live video, set `traffic` to unresponsive.";
    AllLossCounted, Fact, None,
        "Because `target` is set, TCP's congestion loss counts against it. Set `count_all_loss` to false to apply the target to unresponsive traffic only, or to true to confirm this.";
    BothDirections, Doubt, Some(26),
        "The capture holds both directions of a link, and each has a queue of its own. Only the larger one is judged. Select one direction at a time with a filter.";
    ReadingsLeftOut, Doubt, Some(27),
        "Some readings were left out as implausible, although this link could have been offered that much. If they are real, the link may miss its target. Check them, and remove false ones from the file.";

    HoldsBackClasses, Advice, Some(22),
        "A shared rate has been full, and kept some shaper classes below their ceilings. The link's page lists them. Raise that rate, or move shaper classes away from it.";
    // These are about an outlook.
    Unreadable, Doubt, None,
        "The history could not be read, so there is no outlook.";
    PartialAnswer, Doubt, None,
        "The server warned that its answer may be incomplete, so busy times may be missing. Try again when the server is healthy.";
    UnknownCapacity, Doubt, None,
        "The capacity is not known, so no upgrade date can be forecast. Give --capacity.";
    ShortHistory, Doubt, None,
        "The history is too short for the longest horizon. An outlook needs two weeks of traffic, and reaches twice as far ahead as the history goes back. Give a longer history, or a shorter --horizon.";
    Outdated, Doubt, None,
        "Most of the last week is missing, so the outlook rests on older traffic. Check that the link is still watched.";
    Gaps, Fact, None,
        "Over a fifth of the last four weeks is missing, so the required capacity at those times is unknown.";
    OftenExceeded, Doubt, None,
        "Earlier outlooks for this link were exceeded far more often than one time in ten. Add a margin to this one.";
    WideOdds, Doubt, None,
        "The history is so short or erratic that the forecast reaches far above anything the link has required. Advice is capped at twice its highest week, and given only if the link has been nearly full. Review its peaks, or use a shorter horizon.";
    Discards, Advice, Some(20),
        "The link drops more than the target allows. If its traffic fits the capacity, the cause is bursts, a policer or a fault. Look at its queues before buying capacity.";
    Unsized, Doubt, Some(21),
        "Some recent traffic has no required capacity, so only its mean rate was counted. See which caveats the daemon gave at those times.";
    RecentOverflow, Doubt, None,
        "A recent week required more than the capacity. The forecast treats that as a one-off, so check whether its cause can recur.";

    // These are about a switch port's samples.
    Sampled, Fact, None,
        "The traffic is estimated from the switch's counters and a sample of its packets.";
    SparseSamples, HiddenDemand, Some(28),
        "The switch samples too few packets to show the bursts that fill the buffer, so the loss and the required capacity are lower bounds. Set its sampling rate to the required one, or watch the port's discards.";
    MissingSamples, HiddenDemand, Some(29),
        "Samples of this port's traffic are missing or late, so the loss and the required capacity are lower bounds. Sample every input port on ingress, keep the switch below its limit of samples a second, and check that it names output ports and that its datagrams arrive one by one.";
    PossibleBursts, HiddenDemand, Some(30),
        "Some samples came so close together that a brief burst may have overflowed the buffer. It may also be chance, which a finer sampling rate would rule out.";
}

impl Caveat {
    /// The value of the `reason` label, and its name in JSON.
    pub fn reason(self) -> &'static str {
        self.into()
    }

    /// Whether the true loss may be far from the predicted, so that a low figure is no all-clear.
    pub fn may_hide_loss(self) -> bool {
        self.kind() != Kind::Fact
    }

    /// Whether shaper classes compete for their parent's rate.
    pub(crate) fn is_contention(self) -> bool {
        matches!(self, Self::ParentFull | Self::HoldsBackClasses)
    }

    /// Whether the figures are lower bounds, however narrow their intervals.
    pub(crate) fn understates_traffic(self) -> bool {
        matches!(self.kind(), Kind::HiddenDemand | Kind::MissedTraffic)
    }

    /// Whether it holds for the fitted model on any link, so that a saved model carries it.
    pub(crate) fn is_about_the_model(self) -> bool {
        let is_about_the_fit = self.kind() == Kind::UncertainFit && self != Self::ThinMargin;
        is_about_the_fit
            || self.understates_traffic()
            || matches!(self, Self::WarmingUp | Self::BacksOff)
    }

    pub(crate) fn hides_demand(self) -> bool {
        self.kind() == Kind::HiddenDemand
    }
}
