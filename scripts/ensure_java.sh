#!/bin/sh
# Makes sure that there is a Java for Spark, installing one where apt or Homebrew allows.
# With --home it only prints the JAVA_HOME to use, which is empty if the PATH's Java fits.

# Spark 4.1 needs 17, and its Hadoop fails from 23 on.
fits() {
    major=$("${1:+$1/bin/}java" -version 2>&1 | sed -n 's/.* version "\([0-9]*\).*/\1/p')
    [ "${major:-0}" -ge 17 ] && [ "$major" -le 22 ]
}
find_home() {
    for home in "$JAVA_HOME" "" /usr/lib/jvm/* /Library/Java/JavaVirtualMachines/*/Contents/Home \
        /opt/homebrew/opt/openjdk@21 /usr/local/opt/openjdk@21; do
        fits "$home" && echo "$home" && return 0
    done
    return 1
}
[ "$1" = --home ] && { find_home || echo "$JAVA_HOME"; exit 0; }
find_home >/dev/null && exit 0

if command -v apt-get >/dev/null; then
    package=openjdk-17-jre-headless
    root=
    [ "$(id -u)" -eq 0 ] || root="sudo -n"
    if $root apt-get update -qq 2>/dev/null; then
        apt-cache show $package >/dev/null 2>&1 || package=openjdk-21-jre-headless
        $root apt-get install -y -qq $package
    fi
    line="sudo apt-get install $package"
elif command -v brew >/dev/null; then
    line="brew install openjdk@21"
    $line
else
    line="sudo dnf install java-21-openjdk-headless"
fi
find_home >/dev/null && exit 0
echo "Spark needs Java 17 or 21, and none was found. Install it with: $line" >&2
exit 1
