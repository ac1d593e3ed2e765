//! Everything that `outlook` found.

use crate::outlook::Outlook;
use crate::past::Subject;

#[derive(Debug)]
pub(crate) struct LinkOutlook {
    pub subject: Subject,
    pub target: f64,
    pub outlook: Outlook,
}

impl LinkOutlook {
    /// The reader's warnings and the caveats, in whole sentences.
    pub(crate) fn warnings(&self) -> Vec<&str> {
        let caveats = self.outlook.caveats.iter().map(|caveat| caveat.explanation());
        caveats.chain(self.subject.warnings.iter().map(String::as_str)).collect()
    }
}

#[derive(Debug)]
pub(crate) struct Ranking {
    /// Most at risk first.
    pub links: Vec<LinkOutlook>,
    /// In weeks, shortest first.
    pub horizons: Vec<usize>,
    /// Sentences that are about no one link.
    pub warnings: Vec<String>,
}

impl Ranking {
    pub(crate) fn of(
        mut links: Vec<LinkOutlook>,
        horizons: Vec<usize>,
        warnings: Vec<String>,
    ) -> Self {
        links.sort_by(|one, other| {
            let by_name = || one.subject.name.cmp(&other.subject.name);
            one.outlook.most_at_risk_first(&other.outlook).then_with(by_name)
        });
        Self { links, horizons, warnings }
    }
}
