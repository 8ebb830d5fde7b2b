#!/bin/sh
# Succeeds if Spark will find Java 17 or later, installing it where apt allows.
major() {
    "${JAVA_HOME:+$JAVA_HOME/bin/}java" -version 2>&1 | sed -n 's/.* version "\([0-9]*\).*/\1/p'
}
has_java() {
    found=$(major)
    [ "${found:-0}" -ge 17 ]
}
has_java && exit 0

if command -v apt-get >/dev/null; then
    package=openjdk-17-jre-headless
    root=
    [ "$(id -u)" -eq 0 ] || root="sudo -n"
    if $root apt-get update -qq 2>/dev/null; then
        apt-cache show $package >/dev/null 2>&1 || package=openjdk-21-jre-headless
        $root apt-get install -y -qq $package && has_java && exit 0
    fi
    line="sudo apt-get install $package"
elif command -v brew >/dev/null; then
    line="brew install --cask temurin@17"
else
    line="sudo dnf install java-21-openjdk-headless"
fi
echo "Spark needs Java 17 or later${JAVA_HOME:+, and JAVA_HOME is $JAVA_HOME}. Install it with: $line" >&2
exit 1
