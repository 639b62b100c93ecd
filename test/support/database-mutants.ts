const at = (file: string) => `services/learner/database/${file}.js`;

/** Bugs in the database, as edits to the compiled code: [file, text, replacement]. None of this is in the product. */
export const DATABASE_MUTANTS = {
  'a key that is deleted and put again keeps its version': [
    [at('keys/key-space'), 'head !== undefined && !head.deleted', 'head !== undefined'],
  ],
  'a read of the past sees the present': [
    [at('keys/range'), 'request.revision > 0 ? request.revision : applying.revision', 'applying.revision'],
  ],
  'a transaction needs only its last comparison to hold': [[at('keys/operations'), 'succeeded &&= ', 'succeeded = ']],
  'a transaction does not check its leases': [
    [at('keys/operations'), 'if (level >= 2)', 'if (false)'],
    [at('keys/operations'), 'if (level < 2)', 'if (false)'],
  ],
  'a watch gets a revision twice': [
    [at('watch/watcher'), 'this.next = through + 1;', 'this.next = Math.max(this.next + 1, through);'],
  ],
  'a slow watch skips ahead': [[at('watch/watcher'), 'if (!wasBehind)\n', 'if (true)\n']],
  'a watch reads on past what was compacted': [[at('watch/watch-stream'), 'watcher.compactedAt(keys);', 'undefined;']],
  'a progress notice overtakes events': [[at('watch/watch-stream'), ' || this.behind.size > 0)', ')']],
  'watches miss what a snapshot brought': [[at('watch/hub'), 'watcher.notify(from, this.announced);', ';']],
  'an expiry ignores a renewal': [[at('leases/commands'), ' && lease.renewedSlot <= renewedSlot', '']],
  "a renewal does not move a lease's deadline": [
    [at('leases/deadlines'), 'atMs: nowMs + ttlMs', 'atMs: known?.atMs ?? nowMs + ttlMs'],
  ],
  "a learner takes another's time for a lease that was renewed since": [
    [at('leases/deadlines'), 'deadline?.renewedSlot === renewedSlot &&', 'deadline &&'],
  ],
  'a restart gives a lease its whole time again': [[at('leases/expiry'), 'if (this.mustAsk)', 'if (false)']],
  'leases from the disk or a snapshot get no deadline': [[at('leases/expiry'), 'this.onLeases(ids);', '']],
  'a renewal is not stored': [[at('leases/leases'), 'this.touch(lease.id);', 'this.changed.push(lease.id);']],
  "a lock's key outlives its lease": [[at('leases/attached'), '(version) => keys.delete(version)', '() => 1']],
  'a contender does not see the one just ahead': [[at('keys/range'), 'value <= max', 'value < max']],
  "a lost lock's token still passes": [
    [at('keys/operations'), 'against(version?.createRevision)', 'version ? against(version.createRevision) : 0'],
  ],
  'an append ignores an expected offset that is too low': [
    [at('logs/commands'), 'expected !== nextOffset', 'expected > nextOffset'],
  ],
  "a log adds up every learner's report of the same time": [
    [at('logs/commands'), 'log?.record.ages?.slot === agedSlot', 'log?.record.ages'],
  ],
  'a learner reports time that has been counted': [
    [at('housekeeping/aging'), 'seen.get(name)?.slot !== ages?.slot', 'ages === undefined'],
  ],
  'a follower skips an entry': [[at('logs/followers'), 'this.offset = end;', 'this.offset = end + 1;']],
  'followers are not woken': [[at('announcer'), "view.emit('logs', changedLogs);", ';']],
  'compaction frees a version that can still be read': [
    [
      at('keys/history'),
      'this.revisionAt(this.unlinked) <= bound; left--',
      'this.revisionAt(this.unlinked) <= bound + 1; left--',
    ],
  ],
  'a restart forgets what was compacted': [[at('contents'), 'compacted: this.keys.history.compacted', 'compacted: -1']],
  'compaction by itself keeps too little': [
    [at('housekeeping/compaction'), '(revision, keep)', '(revision, keep - 2)'],
  ],
  'compaction by itself runs only once': [
    [at('housekeeping/compaction'), '        busy = false;\n        check();', ''],
  ],
  'a checkpoint is stored in the middle of a slot': [
    ['services/learner/core/applier.js', 'if (this.isMidSlot)', 'if (false)'],
  ],
  'a reader sees a write that is not finished': [
    [at('reader'), 'const { revision } = contents.keys;', 'const { revision } = state;'],
  ],
  'a page of the last checkpoint is overwritten ahead of the next': [
    [at('disk/pages'), 'page.id < stored.next || ', ''],
  ],
  'a write that is undone stays in the pages': [
    [at('keys/key-space'), 'this.pages.takeBack(version);', 'this.pages.release(version);'],
  ],
  'a long read does not hold its revision': [[at('keys/history'), 'holds.add(hold);', '']],
  'a snapshot leaves out when leases were renewed': [
    [at('copies/parts'), 'renewed_slot: renewedSlot }', 'renewed_slot: 0 }'],
  ],
} satisfies Record<string, [string, string, string][]>;
