//! Samples gathered link by link, and written family by family as the text format requires.
//!
//! They become text at once. A client library keeps each as an object with its own labels, which for
//! 10,000 links takes several times the memory of the whole daemon.

use std::collections::BTreeMap;
use std::fmt::Write;

struct Family {
    heading: String,
    samples: String,
}

#[derive(Default)]
pub(super) struct Exposition(BTreeMap<&'static str, Family>);

/// Adds samples that share their first label.
pub(super) struct Writer<'a> {
    families: &'a mut Exposition,
    link: Option<&'a str>,
    /// If set, all other families are left out.
    only: Option<&'a [&'a [&'a str]]>,
}

/// Adds samples to one family. One that is `None` or not finite is left out.
pub(super) struct Samples<'a> {
    name: &'static str,
    out: Option<&'a mut String>,
    link: Option<&'a str>,
}

impl Exposition {
    pub(super) fn of_link<'a>(&'a mut self, name: &'a str) -> Writer<'a> {
        Writer { families: self, link: Some(name), only: None }
    }

    pub(super) fn unlabelled(&mut self) -> Writer<'_> {
        Writer { families: self, link: None, only: None }
    }

    pub(super) fn encode(self) -> String {
        let length = self.0.values().map(|family| family.heading.len() + family.samples.len());
        let mut text = String::with_capacity(length.sum());
        for family in self.0.into_values().filter(|family| !family.samples.is_empty()) {
            text.extend([family.heading, family.samples]);
        }
        text
    }
}

impl<'a> Writer<'a> {
    /// Writes only the metrics that are named in one of the `lists`.
    pub(super) fn only(self, lists: &'a [&'a [&'a str]]) -> Self {
        Self { only: Some(lists), ..self }
    }

    pub(super) fn gauge(&mut self, name: &'static str, help: &'static str) -> Samples<'_> {
        self.family(name, help, "gauge")
    }

    pub(super) fn counter(&mut self, name: &'static str, help: &'static str) -> Samples<'_> {
        self.family(name, help, "counter")
    }

    fn family(&mut self, name: &'static str, help: &str, kind: &str) -> Samples<'_> {
        let is_wanted =
            self.only.is_none_or(|lists| lists.iter().any(|names| names.contains(&name)));
        let new = || Family {
            heading: format!("# HELP {name} {help}\n# TYPE {name} {kind}\n"),
            samples: String::new(),
        };
        let out = is_wanted.then(|| &mut self.families.0.entry(name).or_insert_with(new).samples);
        Samples { name, out, link: self.link }
    }
}

impl Samples<'_> {
    /// The family's only sample.
    pub(super) fn set(mut self, value: impl Into<Option<f64>>) {
        self.labelled(&[], value);
    }

    /// A sample with one more label.
    pub(super) fn with(
        &mut self,
        label: &str,
        text: &str,
        value: impl Into<Option<f64>>,
    ) -> &mut Self {
        self.labelled(&[(label, text)], value)
    }

    /// A sample with any number of further labels.
    pub(super) fn labelled(
        &mut self,
        labels: &[(&str, &str)],
        value: impl Into<Option<f64>>,
    ) -> &mut Self {
        let value = value.into().filter(|value| value.is_finite());
        let Some((out, value)) = self.out.as_mut().zip(value) else { return self };
        let labels = self.link.map(|name| ("link", name)).into_iter().chain(labels.iter().copied());
        out.push_str(self.name);
        let mut separator = "{";
        for (name, text) in labels {
            out.extend([std::mem::replace(&mut separator, ","), name, "=\""]);
            for letter in text.chars() {
                match letter {
                    '\n' => out.push_str("\\n"),
                    '\\' | '"' => out.extend(['\\', letter]),
                    _ => out.push(letter),
                }
            }
            out.push('"');
        }
        let _ = writeln!(out, "{} {value}", if separator == "," { "}" } else { "" });
        self
    }
}
