#include <utility>

#include "cache/authority.h"
#include "cache/name_change.h"
#include "cache/operations.h"

namespace nearfs::cache::op {

Attempt GetXattrs(Core& core, FileId file, Reply<const Xattrs&> reply) {
  return
      [&core, file, reply = std::move(reply), look = Acquirer::Look()](Call& call) mutable -> Step {
        const Nodes::Locked node = core.nodes.Lock(file);
        if (Holds(core, *node, Level::kData) || ServesStale(core, *node)) {
          // An offline mount has none. One that is online hears of them when it attaches.
          if (!node->xattrs && !ServesStale(core, *node))
            return core.waiting.ParkAll(call, file, Lack::kLease);
          reply(node->xattrs.value_or(Xattrs()));
          return Progress::kDone;
        }
        // `ls -l` asks for these too, and must flush no data.
        NEARFS_ASSIGN(const auto stat, core.acquirer.Attributes(call, *node, look));
        if (!stat) return Progress::kParked;
        reply(node->asked.probed ? node->asked.probed->xattrs : Xattrs());
        return Progress::kDone;
      };
}

Attempt SetXattr(Core& core, wire::Mutation::SetXattr change, Reply<> reply) {
  wire::Mutation mutation;
  *mutation.mutable_set_xattr() = std::move(change);
  return [&core, made = NameChange(std::move(mutation)),
          reply = std::move(reply)](Call& call) mutable -> Step {
    Step step = made.Run(core, call);
    if (step == Progress::kDone) reply();
    return step;
  };
}

}  // namespace nearfs::cache::op
