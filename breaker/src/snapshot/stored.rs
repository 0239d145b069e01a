//! The stored forms of counts, histograms and points.

/// By name, without the zeros. A name that this version does not know is passed over.
pub(super) mod counts {
    use std::borrow::Cow;
    use std::fmt;

    use serde::de::{MapAccess, Visitor};
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::metrics::{Counter, Counts};

    pub(crate) fn serialize<S: Serializer>(
        counts: &Counts,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.collect_map(counts.named().filter(|(_, count)| *count > 0))
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Counts, D::Error> {
        deserializer.deserialize_map(ByName)
    }

    /// A large fleet's page reads 45,000 of these a second, so it builds no map and copies no name.
    struct ByName;

    #[derive(Deserialize)]
    struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

    impl<'de> Visitor<'de> for ByName {
        type Value = Counts;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("counts by name")
        }

        fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Counts, M::Error> {
            let mut counts = [0; Counter::COUNT];
            while let Some((Name(name), count)) = map.next_entry()? {
                if let Some(at) = Counter::NAMES.iter().position(|known| *known == name) {
                    counts[at] = count;
                }
            }
            Ok(Counts::from_array(counts))
        }
    }
}

/// As pairs of a bin and its count.
pub(super) mod histogram {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::metrics::{BINS, Histogram};

    pub(crate) fn serialize<S: Serializer>(
        histogram: &Histogram,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(&histogram.0)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Histogram, D::Error> {
        let bins = Vec::<(u16, u64)>::deserialize(deserializer)?;
        match bins.iter().find(|(bin, _)| usize::from(*bin) >= BINS) {
            Some((bin, _)) => Err(D::Error::custom(format!("there is no bin {bin}"))),
            None => Ok(Histogram(bins.into_iter().collect())),
        }
    }
}

/// As the group, the name and the point of each.
pub(super) mod points {
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::base::name::Name;
    use crate::snapshot::trend::Point;

    pub(crate) fn serialize<S: Serializer>(
        points: &[(Name, Point)],
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(points.iter().map(|(name, point)| (&name.group, &name.name, point)))
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Vec<(Name, Point)>, D::Error> {
        let points = Vec::<(String, String, Point)>::deserialize(deserializer)?.into_iter();
        Ok(points.map(|(group, name, point)| (Name::new(&group, &name), point)).collect())
    }
}
