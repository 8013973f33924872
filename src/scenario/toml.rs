//! Scenarios in TOML: `[[scenario]]`, `[[scenario.cache]]` and `[[scenario.cache.partition]]`.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{CachePlan, Mistake, PeerPlan, Scenario, Setting, Word, mistake};

type Value<'t> = Spanned<DeValue<'t>>;

/// Where each line of the file ends.
struct Lines(Vec<usize>);

pub(super) fn parse(text: &str) -> Result<Vec<Scenario>, Mistake> {
    let lines = Lines(text.match_indices('\n').map(|(at, _)| at).collect());
    let root = DeTable::parse(text)
        .or_else(|error| mistake(lines.at(error.span().map_or(0, |span| span.start)), error.message()))?;
    let (mut common, mut scenarios) = (Vec::new(), Vec::new());
    for (key, value) in root.get_ref() {
        match key.get_ref().as_ref() {
            "scenario" => {
                scenarios = lines
                    .tables(value)?
                    .into_iter()
                    .map(|(line, table)| lines.scenario(line, table))
                    .collect::<Result<_, _>>()?
            }
            // A file of one scenario needs no heading.
            "cache" => return Ok(vec![lines.scenario(1, root.get_ref())?]),
            key => common.push((key, value)),
        }
    }
    for (key, value) in common {
        let setting = lines.setting(key, value)?;
        scenarios
            .iter_mut()
            .filter(|scenario| scenario.settings.iter().all(|own| own.key != setting.key))
            .for_each(|scenario| scenario.settings.push(setting.clone()));
    }
    if scenarios.is_empty() {
        mistake(1, "there is no scenario; begin one with [[scenario]], or with structdef")
    } else {
        Ok(scenarios)
    }
}

fn items<'v, 't>(value: &'v Value<'t>) -> &'v [Value<'t>] {
    if let DeValue::Array(items) = value.get_ref() { items } else { std::slice::from_ref(value) }
}

impl Lines {
    fn at(&self, offset: usize) -> usize {
        1 + self.0.partition_point(|&end| end < offset)
    }

    fn word(&self, value: &Value) -> Result<Word, Mistake> {
        let line = self.at(value.span().start);
        let text = match value.get_ref() {
            DeValue::String(text) => text.to_string(),
            DeValue::Integer(number) => number.to_string(),
            DeValue::Float(number) => number.to_string(),
            DeValue::Boolean(flag) => flag.to_string(),
            _ => return mistake(line, "expected a string or a number here; see docs/meshes.md for the keys"),
        };
        Ok(Word { text, line })
    }

    fn words(&self, value: &Value) -> Result<Vec<Word>, Mistake> {
        items(value).iter().map(|item| self.word(item)).collect()
    }

    fn texts(&self, value: &Value) -> Result<Vec<String>, Mistake> {
        Ok(self.words(value)?.into_iter().map(|word| word.text).collect())
    }

    fn setting(&self, key: &str, value: &Value) -> Result<Setting, Mistake> {
        match self.words(value)? {
            values if values.is_empty() => {
                mistake(self.at(value.span().start), format!("the list of {key} is empty; give a value"))
            }
            values => Ok(Setting { key: key.replace('-', "_"), values }),
        }
    }

    fn tables<'v, 't>(&self, value: &'v Value<'t>) -> Result<Vec<(usize, &'v DeTable<'t>)>, Mistake> {
        let table = |item: &'v Value<'t>| match item.get_ref() {
            DeValue::Table(table) => Ok((self.at(item.span().start), table)),
            _ => mistake(self.at(item.span().start), "expected a table such as [[scenario.cache]]"),
        };
        items(value).iter().map(table).collect()
    }

    /// `"name"`, or `{ name = "name", link = "5ms,100Mbit/s" }`.
    fn peers(&self, value: &Value) -> Result<Vec<PeerPlan>, Mistake> {
        let peer = |item: &Value| match item.get_ref() {
            DeValue::Table(table) => match (table.get("name"), table.get("link")) {
                (Some(name), link) if table.len() == 1 + usize::from(link.is_some()) => {
                    Ok(PeerPlan { name: self.word(name)?, link: link.map(|link| self.word(link)).transpose()? })
                }
                _ => mistake(self.at(item.span().start), r#"expected { name = "parent", link = "5ms,100Mbit/s" }"#),
            },
            _ => Ok(PeerPlan { name: self.word(item)?, link: None }),
        };
        items(value).iter().map(peer).collect()
    }

    fn scenario(&self, line: usize, table: &DeTable) -> Result<Scenario, Mistake> {
        let mut scenario = Scenario { line, ..Scenario::default() };
        for (key, value) in table {
            match key.get_ref().as_ref() {
                "name" => scenario.name = self.word(value)?.text,
                "cache" => {
                    scenario.caches = self
                        .tables(value)?
                        .into_iter()
                        .map(|(line, table)| self.cache(line, table))
                        .collect::<Result<_, _>>()?
                }
                key => scenario.settings.push(self.setting(key, value)?),
            }
        }
        Ok(scenario)
    }

    fn cache(&self, line: usize, table: &DeTable) -> Result<CachePlan, Mistake> {
        let mut cache = CachePlan { line, ..CachePlan::default() };
        for (key, value) in table {
            match key.get_ref().as_ref() {
                "name" => cache.name = self.word(value)?.text,
                "parent" | "parents" => cache.parents = self.peers(value)?,
                "sibling" | "siblings" => cache.siblings = self.peers(value)?,
                "log" | "logs" => cache.logs = self.words(value)?,
                "source" | "sources" => cache.sources = self.texts(value)?,
                "clients" => cache.clients = Some(self.texts(value)?),
                "partition" => {
                    for (line, table) in self.tables(value)? {
                        cache.partitions.push((
                            line,
                            table
                                .iter()
                                .map(|(key, value)| self.setting(key.get_ref(), value))
                                .collect::<Result<_, _>>()?,
                        ));
                    }
                }
                key => cache.settings.push(self.setting(key, value)?),
            }
        }
        if cache.name.is_empty() { mistake(line, r#"this cache has no name; add name = "edge1""#) } else { Ok(cache) }
    }
}
