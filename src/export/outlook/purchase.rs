//! A capacity to buy, as people order it.

use crate::outlook::Outlook;
use crate::units::Rate;

/// In Mbit/s.
const ETHERNET: [f64; 14] =
    [10.0, 100.0, 1e3, 2.5e3, 5e3, 1e4, 2.5e4, 4e4, 5e4, 1e5, 2e5, 4e5, 8e5, 1.6e6];

/// In bytes per second.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Purchase {
    /// Rounded up to two digits of bits per second, so that the figure as printed is enough.
    pub rounded: f64,
    /// The slowest Ethernet that carries it. `None` beyond the fastest.
    pub ethernet: Option<f64>,
}

impl Purchase {
    fn at_least(exact: f64) -> Self {
        let bits = 8.0 * exact;
        let step = 10f64.powf(bits.log10().floor() - 1.0).max(1.0);
        let rounded = (bits / step).ceil() * step / 8.0;
        let mut speeds = ETHERNET.into_iter().map(|megabits| megabits * 125_000.0);
        Self { rounded, ethernet: speeds.find(|speed| *speed >= rounded) }
    }

    pub(crate) fn advised_by(outlook: &Outlook) -> Option<Self> {
        outlook.capacity_to_buy.map(Self::at_least)
    }
}

/// As "at least 1.2 Gbit/s", where the need is a lower bound.
pub(crate) fn size(outlook: &Outlook) -> Option<String> {
    let at_least = if outlook.is_lower_bound() { "at least " } else { "" };
    Some(format!("{at_least}{}", Rate(Purchase::advised_by(outlook)?.rounded)))
}

/// The next Ethernet speed, unless the port already has it and only its limit must rise.
pub(crate) fn next_ethernet(outlook: &Outlook) -> Option<f64> {
    Purchase::advised_by(outlook)?.ethernet.filter(|speed| Some(*speed) > outlook.capacity)
}

/// The size, with that speed beside it.
pub(crate) fn size_and_ethernet(outlook: &Outlook) -> Option<String> {
    let beside = next_ethernet(outlook).map(|it| format!(" (next Ethernet speed: {})", Rate(it)));
    Some(size(outlook)? + &beside.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_printed_figure_is_never_below_the_exact_one() {
        for exact in (0..400).map(|step| 1.07_f64.powi(step)) {
            let printed: Rate =
                Rate(Purchase::at_least(exact).rounded).to_string().parse().unwrap();
            assert!((exact..=1.13 * exact).contains(&printed.0), "{printed} for {exact}");
        }
        let purchase = Purchase::at_least(1.121e9 / 8.0);
        assert_eq!(purchase, Purchase { rounded: 1.2e9 / 8.0, ethernet: Some(2.5e9 / 8.0) });
        assert_eq!(Purchase::at_least(1e9 / 8.0).ethernet, Some(1e9 / 8.0));
        assert_eq!(Purchase::at_least(2e12 / 8.0).ethernet, None);
    }
}
