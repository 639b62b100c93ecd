# What .ci/run and .ci/long share. They source it from the project's root.

minutes() { # seconds
  printf '%dm%02ds' $(($1 / 60)) $(($1 % 60))
}

step() { # command
  echo "=== [$(minutes $SECONDS)] $*"
  "$@"
}

# Needs root only if one is missing.
debian() { # packages
  [[ $(dpkg-query --show --showformat '${db:Status-Status}\n' "$@" 2>&1 | sort -u) == installed ]] && return
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# npm compiles SQLite where it cannot download it.
compiler() {
  debian python3 make g++
}
