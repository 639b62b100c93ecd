/** The processes of a local cluster, as `synod dev` and `synod chaos` are told. */
export interface LayoutFlags {
  nodes?: number;
  acceptors: number;
  proposers: number;
  learners: number;
}

/** The default numbers of separate services do not apply beside `--nodes`. */
export function layoutOf({ nodes, acceptors, proposers, learners }: LayoutFlags): LayoutFlags {
  return nodes ? { nodes, acceptors: 0, proposers: 0, learners: 0 } : { acceptors, proposers, learners };
}
