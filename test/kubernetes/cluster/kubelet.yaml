apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
authentication: { x509: { clientCAFile: /run/ca.crt } }
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
cgroupDriver: cgroupfs
failCgroupV1: false
failSwapOn: false
# Without CAP_SYS_RESOURCE it cannot be lowered.
oomScoreAdj: 0
clusterDomain: cluster.local
clusterDNS: [10.96.0.10]
resolvConf: ""
makeIPTablesUtilChains: false
# The default is in the machine's /usr.
volumePluginDir: /var/lib/kubelet/flex
# The disk and the memory are the whole machine's, so how full they are says nothing about this node.
evictionHard: { memory.available: "0%", nodefs.available: "0%", nodefs.inodesFree: "0%", imagefs.available: "0%" }
imageGCHighThresholdPercent: 100
localStorageCapacityIsolation: false
