//! The text of `/metrics`, looked up by name.

/// One answer from `/metrics`.
#[derive(Debug, Clone)]
pub struct Scrape(pub String);

impl Scrape {
    /// The value of a series, written in full as in the scrape.
    pub fn series(&self, series: &str) -> Option<f64> {
        let mut lines = self.0.lines();
        lines.find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
    }

    /// The value of `fluidmon_NAME` for `link`.
    pub fn value(&self, name: &str, link: &str) -> Option<f64> {
        self.series(&format!("fluidmon_{name}{{link=\"{link}\"}}"))
    }

    /// The value of `fluidmon_NAME` for `link` and one more label.
    pub fn labelled(&self, name: &str, link: &str, label: &str, value: &str) -> Option<f64> {
        self.series(&format!("fluidmon_{name}{{link=\"{link}\",{label}=\"{value}\"}}"))
    }

    /// Whether `link` has this caveat.
    pub fn has_caveat(&self, link: &str, reason: &str) -> bool {
        self.labelled("caveat", link, "reason", reason) == Some(1.0)
    }
}
