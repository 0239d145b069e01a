//! Whether a Spring document for a cloud platform applies here.

use super::profiles::spring_key;
use super::spelling::fold;
use crate::config::outcome::Problem;
use crate::config::syntax::{Entry, Raw};

const CONDITION: &str = "spring.config.activate.oncloudplatform";
/// Spring's platforms, each with a variable that it sets in every container.
const PLATFORMS: [(&str, &str); 6] = [
    ("cloudfoundry", "VCAP_APPLICATION"),
    ("heroku", "DYNO"),
    ("sap", "HC_LANDSCAPE"),
    ("nomad", "NOMAD_ALLOC_ID"),
    ("kubernetes", "KUBERNETES_SERVICE_HOST"),
    ("azureappservice", "WEBSITE_INSTANCE_ID"),
];

/// Why the document does not apply, or `None` if it does.
pub(super) fn unmet(document: &[Entry]) -> Option<Problem> {
    let entry =
        document.iter().find(|entry| spring_key(entry).is_some_and(|key| key == CONDITION))?;
    let Raw::Text(wanted) = &entry.value else { return None };
    let here = PLATFORMS.iter().find(|(_, variable)| std::env::var_os(variable).is_some());
    (fold(wanted.trim()) != here.map_or("none", |(name, _)| name)).then(|| {
        entry.problem(
            "the environment shows no sign of this platform, so the document is not applied",
        )
    })
}
