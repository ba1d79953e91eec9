#include "cache/pending.h"

namespace nearfs::cache {

Step Commitment::Await(Core& core, Call& call, FileId file, FileId key, bool sync) {
  if (done_.started()) {
    if (done_.get() == nullptr) return Progress::kParked;
    NEARFS_TRY(*done_.get());
    return Progress::kDone;
  }
  if (core.mode == Mode::kWriteAround) {
    core.write_back.Flush(file, done_.Start(call));
    return core.waiting.Note(call, file, Lack::kWriteBack);
  }
  if (!sync && !core.options.sync_writes) return Progress::kDone;
  if (call.has_waited()) {  // Then this is the event executor, which must not wait for the disk.
    core.events.Post([&core, deliver = done_.Start(call)] { core.committer.Commit(deliver); });
    return core.waiting.Note(call, file, Lack::kDisk);
  }
  if (key != kNoFile) NEARFS_TRY(core.store.Commit(key));
  NEARFS_TRY(core.log.Commit());
  return Progress::kDone;
}

Progress SynchronousChange::Send(Context& context, Call& call, wire::Mutation mutation,
                                 const Options& options) {
  *mutation.mutable_time() = ToWire(context.clock.WallTime());
  Request request{.file = options.file, .call = &call, .under_locks = options.under_locks};
  wire::Request::Change& change = *request.message.mutable_change();
  *change.mutable_mutation() = std::move(mutation);
  change.set_not_open(Raw(options.not_open));
  change.set_want_xld(options.want_xld);
  request.handler = [&context, closed = options.not_open, fence = options.fence,
                     deliver = answer_.Start(call)](const wire::Answer& answer) {
    if (closed != kNoFile) {
      const Nodes::Locked node = context.nodes.Lock(closed);
      --node->opens.removals;
      context.waiting.Wake(*node);
      context.nodes.EraseIfRemoved(node);
    }
    if (deliver(answer)) return;
    // The caller was killed and the change happened all the same, which the kernel does not know.
    for (const wire::Grant& grant : answer.grants()) {
      context.kernel.DropAll(*context.nodes.Lock(FileId{grant.file()}));
    }
  };
  context.session.Ask(std::move(request));
  call.OnAbandon([&context, &call] { context.session.Abandon(call.shared_from_this()); });
  return context.waiting.Note(call, options.file, Lack::kAnswer);
}

Result<const wire::Answer*> SynchronousChange::Answer() const {
  const wire::Answer* answer = answer_.get();
  if (answer != nullptr) NEARFS_TRY(StatusOf(*answer));
  return answer;
}

}  // namespace nearfs::cache
