# What the two rigs share. Each sets `dir`, the folder for its logs, before it calls `await`.

fail() {
  echo "${0##*/}: $*" >&2
  exit 125
}

# Tries a command for a minute.
await() {
  local deadline=$((SECONDS + 60))
  until "$@"; do
    if ((SECONDS > deadline)); then
      tail -n 5 "${dir:?}"/*.log >&2
      fail "gave up waiting for: $*"
    fi
    sleep 0.02
  done
}

# Runs the rig again with --inside, as the first process of new namespaces.
enter_namespaces() {
  [[ $# -ge 2 && $1 =~ ^[1-9][0-9]?$ ]] || fail "usage: ${0##*/} N COMMAND... (N from 1 to 99)"
  setpriv --pdeathsig KILL \
    unshare --net --mount --uts --ipc --pid --mount-proc --kill-child "$BASH" "$0" --inside "$@"
}

# be_elsewhere FOLDER: takes from this mount namespace what a node should not share with the host.
# It gets a /tmp of its own, under FOLDER, and loses the libraries that NODES_LACK matches.
be_elsewhere() {
  mkdir -m 1777 "$1/tmp"
  if [[ ${NODES_SHARE:-} == /tmp/* ]]; then
    mount --mkdir --bind "$NODES_SHARE" "$1$NODES_SHARE"
  fi
  mount --rbind "$1/tmp" /tmp
  [[ ${NODES_LACK:-} ]] || return 0
  local libraries
  libraries=/usr/lib/$(uname -m)-linux-gnu
  mkdir "$1/changes" "$1/work"
  mount -t overlay -o "lowerdir=$libraries,upperdir=$1/changes,workdir=$1/work" node "$libraries"
  find "$libraries" -maxdepth 1 -name "$NODES_LACK" -delete
}
