# What the scripts of this folder share. They source it.
set -euo pipefail
here=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
checkout=$(readlink -f "$here/../../..")
export KUBE_CACHE=${KUBE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/with-kubernetes}
# One cluster's data, credentials and logs. Its cgroups are named after this folder, so no two clusters share any.
export KUBE_STATE=${KUBE_STATE:-$KUBE_CACHE/clusters/kept-$(sha256sum <<<"$checkout" | cut -c1-8)}
pki=$KUBE_STATE/pki
export PATH=$KUBE_CACHE/k8s/bin:$PATH KUBECONFIG=$pki/admin.conf KUBECACHEDIR=$KUBE_STATE/kubectl-cache

nodes=(n1 n2 n3)
# The control plane is $net.1. Node n2 is $net.12, and its pods are in 10.244.2.0/24.
net=192.168.77
# Cgroups are version 1. containerd needs the hierarchy name=systemd too.
controllers=(cpu cpuacct cpuset memory devices freezer blkio pids systemd)

await() { # seconds, command that must come to succeed
  local end=$((SECONDS + $1))
  shift
  until "$@" >/dev/null 2>&1; do
    ((SECONDS < end)) || { echo "timed out: $*" >&2; return 1; }
    sleep 0.3
  done
}

spawn() { # name, command that outlives its caller
  setsid "${@:2}" >>"$KUBE_STATE/log/$1.log" 2>&1 </dev/null &
  echo $! >"$KUBE_STATE/pid/$1"
}

pid_of() { cat "$KUBE_STATE/pid/$1"; }

first_child() { # pid
  local pid
  read -r pid _ <"/proc/$1/task/$1/children" || true
  [ -n "$pid" ] && echo "$pid"
}

cgroup_of() { # controller, node
  awk -v controller="$1" -v name="${KUBE_STATE##*/}-$2" '$1 == controller { print $2 "/synod-" name }' "$KUBE_STATE/cgroups"
}

remove_cgroups() { # node. It fails while a process is left in one.
  local controller folder
  for controller in "${controllers[@]}"; do
    folder=$(cgroup_of "$controller" "$1")
    [ ! -d "$folder" ] || find "$folder" -depth -type d -exec rmdir {} + || return
  done
}

# Only net.* belongs to a namespace. The rest of /proc/sys is the whole machine's.
protect_sysctls() {
  mount --bind /proc/sys /proc/sys
  mount --bind /proc/sys/net /proc/sys/net
  mount -o remount,bind,ro /proc/sys
}

# Left to itself it would set nf_conntrack_max for the whole machine, and need CAP_SYS_RESOURCE to lower its OOM score.
start_kube_proxy() { # name, more flags
  spawn "$1" kube-proxy --kubeconfig "$pki/kube-proxy.conf" --proxy-mode nftables --cluster-cidr 10.244.0.0/16 \
    --conntrack-max-per-core 0 --oom-score-adj 0 "${@:2}"
}

# As the first process of a PID namespace, bash reaps the orphans while it waits.
stay() {
  sleep infinity &
  wait $!
}
