//! The stored forms of counts, histograms and points.

/// By name, without the zeros. A name that this version does not know is passed over.
pub(super) mod counts {
    use std::collections::HashMap;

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
        let named = HashMap::<String, u64>::deserialize(deserializer)?;
        Ok(Counts::from_array(std::array::from_fn(|at| {
            named.get(Counter::NAMES[at]).copied().unwrap_or(0)
        })))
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
