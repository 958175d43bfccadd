use std::process::Command;

use crate::harness::{Site, as_root, repository, succeed, text, tool};

#[test]
fn the_package_installs_and_its_units_are_sound() {
    let site = Site::embedded();
    let mut package = Command::new(repository("deploy/debian/package"));
    package.arg("--this-machine-only");
    let package = text(
        &succeed(package.arg(env!("CARGO_BIN_EXE_siftline")).arg(site.path("")).env("DPKG_DEB_COMPRESSOR_LEVEL", "1"))
            .stdout,
    );
    // The machine's own units go into the root too, since ours name some of them.
    let script = r#"
        set -e; root=$1; trap 'rm -r "$root"' EXIT
        mkdir -p "$root/var/lib/dpkg/updates" "$root/etc" "$root/lib/systemd/system"
        cp -a /lib/systemd/system/*.target "$root/lib/systemd/system"
        PATH=$PATH:/usr/sbin:/sbin dpkg --root="$root" --log=/dev/null --force-depends --force-script-chrootless --install "$2"
        grep '^siftline:' "$root/etc/passwd"; test -d "$root/var/lib/siftline"
        reporters=$(grep '^siftline-reports:' "$root/etc/group" | cut -d: -f3)
        test "$(stat -c '%a %g' "$root/run/siftline-reports")" = "2750 $reporters"
        "$root/usr/bin/siftline" config check "$root/etc/siftline/siftline.toml"
        zcat "$root/usr/share/man/man1/siftline-stats-import.1.gz"
        bash -ec '. "$0"; complete -p siftline' "$root/usr/share/bash-completion/completions/siftline"
        for unit in siftline.service siftline-classify@9403.service; do
            complaints=$(systemd-analyze verify --root="$root" --man=no "$unit" 2>&1) || true
            test -z "$complaints" || { echo "$complaints" >&2; exit 1; }
            systemd-analyze security --root="$root" --offline=yes --threshold=20 "$unit" >/dev/null
        done"#;
    let printed =
        text(&succeed(as_root("sh").args(["-c", script, "sh"]).arg(site.path("root")).arg(package.trim())).stdout);
    for words in ["the configuration is valid", "the same file twice counts once", "-F _siftline"] {
        assert!(printed.contains(words), "{words}: {printed}");
    }
}

#[test]
fn the_manifests_fit_their_schemas_and_name_real_settings() {
    let [compose, settings, network, workers] =
        ["compose.yaml", "kubernetes/settings.yaml", "kubernetes/network.yaml", "kubernetes/workers.yaml"]
            .map(|name| repository(&format!("deploy/{name}")));
    succeed(tool("python/bin/check-jsonschema").args(["--builtin-schema", "vendor.compose-spec", &compose]));
    let printed =
        text(&succeed(tool("python/bin/kubernetes-validate").args(["--strict", &settings, &network, &workers])).stdout);
    assert_eq!(printed.matches("passed for resource").count(), 21, "{printed}");
    for file in [compose, settings] {
        let mut site = Site::embedded();
        let manifest = std::fs::read_to_string(file).unwrap();
        let variables = manifest.lines().filter_map(|line| line.trim().strip_prefix("SIFTLINE_")?.split_once(": "));
        assert!(variables.map(|(name, value)| site.set(name, value.trim_matches('"'))).count() > 5);
        site.run(&["config", "check"]);
    }
}

#[test]
fn each_alert_fires_for_a_sick_worker_and_none_for_a_well_one() {
    succeed(tool("prometheus/usr/bin/promtool").args([
        "test",
        "rules",
        &repository("deploy/prometheus/alerts.test.yaml"),
    ]));
}
