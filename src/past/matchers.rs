//! PromQL's label matchers, such as `job="snmp",ifName=~"Te.*"`, for links from any source.

use std::collections::BTreeMap;
use std::str::FromStr;

use regex_lite::Regex;

#[derive(Debug, Clone)]
struct Matcher {
    label: String,
    pattern: Regex,
    is_negated: bool,
}

/// All of them must fit.
#[derive(Debug, Clone)]
pub(crate) struct Matchers(Vec<Matcher>);

/// The string that `text` starts with, in any of PromQL's quotes, and what follows it.
fn quoted(text: &str) -> Option<(String, &str)> {
    let mut letters = text.chars();
    let quote = letters.next().filter(|first| "\"'`".contains(*first))?;
    let mut value = String::new();
    loop {
        match letters.next()? {
            letter if letter == quote => return Some((value, letters.as_str())),
            '\\' if quote != '`' => match letters.next()? {
                escaped @ ('\\' | '"' | '\'') => value.push(escaped),
                other => value.extend(['\\', other]),
            },
            letter => value.push(letter),
        }
    }
}

/// The first matcher of `text`, and what follows it.
fn first_matcher(text: &str) -> Result<(Matcher, &str), String> {
    let malformed = || format!("cannot read {text:?}: write matchers such as ifName=~\"Te1/.*\"");
    let plain = text.find(|letter: char| !letter.is_alphanumeric() && letter != '_');
    let (label, rest) = quoted(text)
        .or_else(|| plain.filter(|end| *end > 0).map(|end| (text[..end].to_owned(), &text[end..])))
        .ok_or_else(malformed)?;
    let mut operators = ["=~", "!~", "!=", "="].into_iter();
    let (operator, rest) = operators
        .find_map(|operator| Some((operator, rest.trim_start().strip_prefix(operator)?)))
        .ok_or_else(malformed)?;
    let (value, rest) = quoted(rest.trim_start()).ok_or_else(malformed)?;
    let source = if operator.ends_with('~') { value.clone() } else { regex_lite::escape(&value) };
    let pattern = Regex::new(&format!("^(?s:{source})$"))
        .map_err(|error| format!("{value:?} is no regular expression: {error}"))?;
    Ok((Matcher { label, pattern, is_negated: operator.starts_with('!') }, rest))
}

/// `text` without the braces that may stand around matchers.
pub(super) fn unbraced(text: &str) -> &str {
    let text = text.trim();
    text.strip_prefix('{').and_then(|inner| inner.strip_suffix('}')).unwrap_or(text).trim()
}

impl FromStr for Matchers {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (mut matchers, mut rest) = (Vec::new(), unbraced(text));
        while matchers.is_empty() || !rest.is_empty() {
            let (matcher, after) = first_matcher(rest)?;
            matchers.push(matcher);
            rest = after.trim_start().trim_start_matches(',').trim_start();
        }
        Ok(Self(matchers))
    }
}

impl Matchers {
    /// A label that is missing counts as empty.
    pub(crate) fn fit(&self, labels: &BTreeMap<String, String>) -> bool {
        self.0.iter().all(|Matcher { label, pattern, is_negated }| {
            pattern.is_match(labels.get(label).map_or("", String::as_str)) != *is_negated
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matchers_mean_what_they_do_in_promql() {
        let labels = [("ifName", "Te1/1.5"), ("if alias", "a \"b\", c")];
        let labels = labels.map(|(label, value)| (label.to_owned(), value.to_owned())).into();
        let cases = [
            (r#"ifName=~"Te1/.*""#, true),
            (r#"ifName=~"Te1""#, false),
            (r#"ifName="Te1/1.5", job="""#, true),
            (r#"ifName="Te1/...""#, false),
            (r#"{ifName!~'Gi.*|Fa.*',"if alias"="a \"b\", c"}"#, true),
            (r#"ifName=~"Te\\d/1\\.5",job!="snmp""#, true),
            (r"ifName!=`Te1/1.5`", false),
        ];
        for (text, fits) in cases {
            assert_eq!(text.parse::<Matchers>().unwrap().fit(&labels), fits, "{text}");
        }
        for text in ["", "ifName", "ifName=Te1", "ifName=\"a", "=\"a\"", "a=~\"(\""] {
            assert!(text.parse::<Matchers>().is_err(), "{text}");
        }
    }
}
