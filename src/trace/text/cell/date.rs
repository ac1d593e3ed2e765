//! Dates and times of day, in the spellings of ISO 8601, of locales and of common tools.

use crate::measure::Nanos;
use crate::trace::options::DateOrder;

const SECOND: Nanos = 1_000_000_000;
pub(crate) const HOUR: Nanos = 3600 * SECOND;
pub(crate) const DAY: Nanos = 24 * HOUR;

/// How each month's name starts in English, German, French, Spanish, Italian, Dutch and Portuguese.
const MONTHS: &str = "jan jän ene gen,feb fév fev,mar mär mrz mrt maa,apr avr abr,may mai mag mei,\
    jun juin giu,jul juil lug,aug aoû ago,sep set,oct okt ott out,nov,dec dez déc dic";

/// A date as written, in days since 1970. The two differ where day and month could be either.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Date {
    day_first: Option<i64>,
    month_first: Option<i64>,
}

impl Date {
    pub(crate) fn days(self, order: DateOrder) -> Option<i64> {
        match order {
            DateOrder::DayFirst => self.day_first,
            DateOrder::MonthFirst => self.month_first,
        }
    }

    /// The order, if only one makes a date of it.
    pub(crate) fn only_order(self) -> Option<DateOrder> {
        match (self.day_first, self.month_first) {
            (Some(_), None) => Some(DateOrder::DayFirst),
            (None, Some(_)) => Some(DateOrder::MonthFirst),
            _ => None,
        }
    }

    pub(crate) fn depends_on_order(self) -> bool {
        self.day_first != self.month_first
    }
}

/// A date, a time of day or both.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Stamp {
    pub date: Option<Date>,
    /// Since midnight, less the zone's offset.
    pub time: Option<Nanos>,
}

fn days(year: u32, month: u32, day: u32) -> Option<i64> {
    let year = match year {
        0..70 => year + 2000,
        70..100 => year + 1900,
        1900..=2114 => year,
        _ => return None,
    };
    let date =
        jiff::civil::Date::new(year as i16, month.try_into().ok()?, day.try_into().ok()?).ok()?;
    Some(date.duration_since(jiff::civil::date(1970, 1, 1)).as_hours() / 24)
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty())
}

fn starts_like(word: &str, start: &str) -> bool {
    let mut letters = word.chars().flat_map(char::to_lowercase);
    start.chars().all(|letter| letters.next() == Some(letter))
}

fn month_named(word: &str) -> Option<u32> {
    let index = MONTHS
        .split(',')
        .position(|starts| starts.split(' ').any(|start| starts_like(word, start)))?;
    Some(index as u32 + 1)
}

/// `year` is one that was written after the time, as `date` does.
fn date(text: &str, year: Option<u32>, with_time: bool) -> Option<Date> {
    let mut numbers = text.split(|c: char| !c.is_ascii_digit()).filter(|run| !run.is_empty());
    let numbers: [Option<&str>; 4] = std::array::from_fn(|_| numbers.next());
    let value = |digits: &str| digits.parse::<u32>().ok();
    // The last, since Tuesday looks like March in French and Spanish.
    let month = words(text).filter_map(month_named).last();
    let certain = match (numbers, month) {
        ([Some(day), None, ..], Some(month)) => days(year?, month, value(day)?),
        ([Some(year), Some(day), None, _], Some(month)) if year.len() == 4 => {
            days(value(year)?, month, value(day)?)
        }
        ([Some(day), Some(year), None, _], Some(month)) => days(value(year)?, month, value(day)?),
        ([Some(all), None, ..], None) if all.len() == 8 && with_time => {
            days(value(&all[..4])?, value(&all[4..6])?, value(&all[6..])?)
        }
        // Without a time, Gi1/2/10 and the like are names.
        _ if !with_time && text.contains(|c: char| c.is_ascii_alphabetic()) => None,
        ([Some(year), Some(month), Some(day), None], _) if year.len() == 4 => {
            days(value(year)?, value(month)?, value(day)?)
        }
        ([Some(first), Some(second), Some(year), None], _) if year.len() > 1 => {
            let (first, second, year) = (value(first)?, value(second)?, value(year)?);
            let day_first = days(year, second, first);
            // No locale writes the month first with dots.
            let month_first =
                if text.contains(['/', '-']) { days(year, first, second) } else { day_first };
            return day_first.or(month_first).map(|_| Date { day_first, month_first });
        }
        _ => None,
    };
    certain.map(|_| Date { day_first: certain, month_first: certain })
}

fn leading_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}

/// Seconds east of UTC. For a zone's name, only its summer hour: nothing but differences matter.
fn zone_offset(text: &str) -> Option<i64> {
    let text = text.split(['(', '[']).next().unwrap_or(text);
    let Some(sign) = text.find(['+', '-']) else {
        let is_summer = |word: &str| {
            word.ends_with("DT")
                || ["CEST", "EEST", "WEST", "BST", "MESZ", "MEST", "Daylight", "Summer"]
                    .contains(&word)
                || word.contains("Sommer")
        };
        return Some(if words(text).any(is_summer) { 3600 } else { 0 });
    };
    let (digits, rest) = leading_digits(&text[sign + 1..]);
    let (hours, minutes) = match digits.len() {
        1 | 2 => (digits, rest.strip_prefix(':').map_or("0", |rest| leading_digits(rest).0)),
        4 => digits.split_at(2),
        _ => return None,
    };
    let seconds =
        i64::from(hours.parse::<u8>().ok()?) * 3600 + i64::from(minutes.parse::<u8>().ok()?) * 60;
    Some(if text[sign..].starts_with('-') { -seconds } else { seconds })
}

/// Whether the words around a time say afternoon or morning.
fn is_afternoon(before: &str, after: &str) -> Option<bool> {
    let after = after.trim_start();
    let says = |latin: [&str; 3], others: [&str; 3]| {
        latin.iter().any(|mark| {
            starts_like(after, mark) && !after[mark.len()..].starts_with(char::is_alphabetic)
        }) || !before.is_ascii() && others.iter().any(|mark| before.contains(mark))
    };
    let afternoon = says(["pm", "p.m", "p. m"], ["下午", "午後", "오후"]);
    (afternoon || says(["am", "a.m", "a. m"], ["上午", "午前", "오전"])).then_some(afternoon)
}

/// Splits `text` around its time of day: what is before, hours, minutes, seconds, what is after.
fn split_time(text: &str) -> Option<[&str; 5]> {
    if let Some((date, time)) = text.split_once('T').filter(|(date, _)| date.len() == 8)
        && let (digits, after) = leading_digits(time)
        && digits.len() == 6
    {
        return Some([date, &digits[..2], &digits[2..4], &digits[4..], after]);
    }
    let (start, rest) = text.split_once(':')?;
    let before = start.trim_end_matches(|c: char| c.is_ascii_digit());
    let (minutes, rest) = leading_digits(rest);
    let (seconds, after) = rest.strip_prefix(':').map_or(("", rest), leading_digits);
    Some([before, &start[before.len()..], minutes, seconds, after])
}

/// A length of time as clocks write it: `0:05:00`, `3 days, 4:05:06.07` or net-snmp's `3:4:05:06.07`.
pub(crate) fn elapsed(text: &str) -> Option<Nanos> {
    let (days, clock) = text.rsplit_once(' ').unwrap_or(("0 days", text));
    let (days, word) = leading_digits(days);
    let parts: Vec<&str> = clock.rsplit(':').take(5).chain([days]).collect();
    let is_known = [" days,", " day,", " days", " day", "d"].contains(&word);
    let scales = [1.0, 60.0, 3600.0, 86_400.0, 86_400.0];
    let seconds =
        parts.iter().zip(scales).map(|(part, scale)| Some(part.parse::<f64>().ok()? * scale));
    let seconds = seconds.sum::<Option<f64>>().filter(|sum| (0.0..1e9).contains(sum))?;
    (is_known && (4..=5).contains(&parts.len())).then(|| (seconds * 1e6).round() as Nanos * 1000)
}

impl Stamp {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        if text.len() > 80 {
            return None;
        } else if !text.is_ascii() && text.contains(['分', '분']) {
            let text = text
                .replace("시 ", ":")
                .replace("분 ", ":")
                .replace(['時', '时', '시', '分', '분'], ":");
            return Self::parse(text.trim_end_matches(['秒', '초']));
        }
        let Some([before, hours, minutes, seconds, mut after]) = split_time(text) else {
            return Some(Self { date: Some(date(text, None, false)?), time: None });
        };
        let field = |digits: &str, max| {
            digits.parse::<i64>().ok().filter(|&v| digits.len() <= 2 && v <= max)
        };
        let (mut hours, minutes) =
            (field(hours, 24)?, field(minutes, 59).filter(|_| minutes.len() == 2)?);
        let mut nanos = if seconds.is_empty() { 0 } else { field(seconds, 60)? * SECOND };
        if let Some(rest) = after.strip_prefix(['.', ',']).filter(|_| !seconds.is_empty()) {
            let (fraction, rest) = leading_digits(rest);
            let digits = fraction.bytes().chain(std::iter::repeat(b'0')).take(9);
            nanos += digits.fold(0, |sum, digit| sum * 10 + Nanos::from(digit - b'0'));
            after = rest;
        }
        if after.starts_with(['.', ':']) || after.contains([',', ';', '|', '\t']) {
            return None;
        }
        if let Some(afternoon) = is_afternoon(before, after) {
            hours = hours % 12 + if afternoon { 12 } else { 0 };
        }
        let time = Some((hours * 3600 + minutes * 60 - zone_offset(after)?) * SECOND + nanos);
        if !before.contains(|c: char| c.is_ascii_digit()) {
            return (!before.contains(|c: char| c.is_ascii_alphabetic()))
                .then_some(Self { date: None, time });
        }
        let year = after.split(' ').find(|word| word.len() == 4).and_then(|word| word.parse().ok());
        let year = year.or_else(|| after.rsplit(' ').next()?.parse().ok());
        Some(Self { date: Some(date(before, year, true)?), time })
    }

    /// A date written as digits alone: 20240131, 202401312359 or 20240131235959.
    pub(crate) fn parse_digits(text: &str) -> Option<Self> {
        if !matches!(text.len(), 8 | 12 | 14)
            || !leading_digits(text).1.is_empty()
            || text.starts_with('0')
        {
            return None;
        }
        Self::parse(&format!("{}T{:0<6}", &text[..8], &text[8..]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn epoch(text: &str) -> Option<Nanos> {
        let stamp = Stamp::parse(text)?;
        let date = stamp.date?;
        Some(date.days(date.only_order().unwrap_or(DateOrder::DayFirst))? * DAY + stamp.time?)
    }

    #[test]
    fn every_spelling_of_a_moment_is_the_same_moment() {
        for text in [
            "2023-11-14 22:14:00",
            "2023-11-14T22:14:00.000Z",
            "2023-11-14T23:14:00+01:00",
            "2023-11-14 16:44 -0530",
            "2023-11-15T00:14:00+02:00[Europe/Athens]",
            "20231114T221400Z",
            "2023/11/14 22:14",
            "14.11.2023 22:14",
            "14.11.23, 22:14:00",
            "14/11/2023 22:14",
            "11/14/2023 10:14:00 PM",
            "11/14/23, 10:14\u{202f}p.m.",
            "14 Nov 2023 22:14",
            "14-NOV-23 22:14",
            "Nov 14, 2023 22:14:00.000000000 UTC",
            "Tue Nov 14 22:14:00 UTC 2023",
            "Tue Nov 14 2023 23:14:00 GMT+0100 (Central European Standard Time)",
            "mar. 14 nov. 2023 22:14",
            "2023年11月14日 午後10:14",
            "2023年11月14日 22時14分00秒",
        ] {
            assert_eq!(epoch(text), Some(1_700_000_040 * SECOND), "{text}");
        }
    }

    #[test]
    fn the_end_of_summer_time_takes_no_time() {
        let step = |from, to| epoch(to).unwrap() - epoch(from).unwrap();
        assert_eq!(step("2023-10-29 02:59 CEST", "2023-10-29 02:00 CET"), 60 * SECOND);
        assert_eq!(step("11/5/2023 12:59 AM EST", "11/5/2023 1:00 AM EST"), 60 * SECOND);
    }

    #[test]
    fn names_and_impossible_dates_are_not_times() {
        for text in [
            "192.0.2.1",
            "Gi1/2/10",
            "2023-02-30",
            "25:00",
            "14:00.5",
            "00:11:22:33:44:55",
            "eth0:10",
        ] {
            assert_eq!(Stamp::parse(text), None, "{text}");
        }
    }
}
