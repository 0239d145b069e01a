//! The watcher is a thread that reads real files, so these run in real time.

use std::fs;

use breaker::config::watch;
use breaker::testing::isolate;
use support::*;

use crate::{Folder, fetch_user, value};

fn settings(attempts: u32, timeout: u32) -> String {
    format!(
        "[groups.users.commands.fetch_user]\nretry.max_attempts = {attempts}\ntimeout_ms = {timeout}\n"
    )
}

async fn until_attempts(attempts: u32) {
    eventually("the file is applied", async || value("retry.max_attempts") == attempts.to_string())
        .await;
}

#[tokio::test]
async fn a_running_function_follows_its_file() {
    let (_isolation, folder) = (isolate(), Folder::new());
    drop(watch(folder.write("a.toml", settings(1, 5))).unwrap());
    assert_eq!(
        (fetch_user(&Backend::new("F")).await, fetch_user(&Backend::new("H")).await),
        (Err(Fault::Down(1)), TIMEOUT)
    );
    folder.write("a.toml", settings(4, 20_000));
    until_attempts(4).await;
    assert_eq!(
        (fetch_user(&Backend::new("F")).await, fetch_user(&Backend::new("S150")).await),
        (Err(Fault::Down(4)), Ok(1))
    );
    fs::rename(folder.write("a.toml~", settings(5, 20_000)), folder.path("a.toml")).unwrap();
    until_attempts(5).await;
}

#[cfg(unix)]
#[tokio::test]
async fn it_follows_a_config_maps_symlink_swap() {
    use std::os::unix::fs::symlink;
    let (_isolation, folder) = (isolate(), Folder::new());
    let publish = |version: u32| {
        fs::create_dir(folder.path(format!("..{version}"))).unwrap();
        folder.write(&format!("..{version}/a.toml"), settings(version, 50));
        symlink(format!("..{version}"), folder.path("..data_tmp")).unwrap();
        fs::rename(folder.path("..data_tmp"), folder.path("..data")).unwrap();
        let _ = fs::remove_dir_all(folder.path(format!("..{}", version - 1)));
    };
    publish(3);
    symlink("..data/a.toml", folder.path("a.toml")).unwrap();
    watch(folder.path("a.toml")).unwrap();
    for version in [4, 5] {
        publish(version);
        until_attempts(version).await;
    }
}

#[tokio::test]
async fn the_last_good_settings_outlast_an_empty_missing_or_half_written_file() {
    let (_isolation, folder) = (isolate(), Folder::new());
    let watch = watch(folder.write("a.toml", settings(7, 50))).unwrap();
    for (contents, complaint) in [
        (Some(""), "it is empty"),
        (None, "cannot be read"),
        (Some(&settings(8, 50)[..45]), "not valid TOML"),
    ] {
        match contents {
            Some(contents) => drop(folder.write("a.toml", contents)),
            None => fs::remove_file(folder.path("a.toml")).unwrap(),
        }
        eventually(complaint, async || {
            watch.error().is_some_and(|error| error.to_string().contains(complaint))
        })
        .await;
        assert_eq!(value("retry.max_attempts"), "7");
    }
    folder.write("a.toml", "# nothing now");
    until_attempts(2).await;
    eventually("the error clears", async || watch.error().is_none()).await;

    watch.stop();
    folder.write("a.toml", settings(9, 50));
    sleep(900).await;
    assert_eq!(value("retry.max_attempts"), "2");
}

#[tokio::test]
async fn a_changed_file_with_no_key_that_we_know_keeps_the_settings() {
    let (_isolation, folder) = (isolate(), Folder::new());
    let watch = watch(folder.write("a.yml", "commands.fetch_user.retry.max_attempts: 4")).unwrap();
    folder.write("a.yml", "server:\n  port: 80");
    eventually("it is reported", async || watch.error().is_some()).await;
    assert_contains!(watch.error().unwrap(), "no key that we know");
    assert_eq!(value("retry.max_attempts"), "4");
    folder.write("a.yml", "# none");
    until_attempts(2).await;
}
