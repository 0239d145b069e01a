//! Each release's config files keep their meaning. A folder has the files of one release, and the
//! settings that this release gave them.

mod settings;

use std::fs::read_to_string;
use std::path::Path;

#[test]
fn the_files_of_each_release_give_the_settings_that_they_gave() {
    for release in support::releases() {
        let files = settings::files(&Path::new("upgrading").join(&release[..7]));
        assert!(!files.is_empty(), "{release}");
        for (file, record) in files {
            let gave = read_to_string(record).unwrap();
            assert!(!gave.is_empty(), "{file:?} shows nothing");
            assert_eq!(settings::given_by(&file), gave.replace('\r', ""), "{file:?}");
        }
    }
}
