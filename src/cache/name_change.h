#pragma once

#include <memory>
#include <optional>

#include "cache/core.h"
#include "cache/pending.h"

namespace nearfs::cache {

// One change to names, to extended attributes or to the attributes of what is not a regular file,
// by whichever way is open. It is local if the cache holds every XLD. If not, the synchronous way
// costs no more than asking for them would, and its answer brings the directory's XLD for the next
// time.
class NameChange {
 public:
  explicit NameChange(wire::Mutation mutation) : mutation_(std::move(mutation)) {}

  // Done once the change has been made, and is as durable as promised. No node may be locked.
  Step Run(Core& core, Call& call);

 private:
  Step RunSynchronously(Core& core, Call& call);
  Result<bool> FindFiles(Core& core, Call& call);
  Result<std::optional<FileId>> FindFile(Core& core, Call& call, const wire::Name& name,
                                         Acquirer::Look& look);
  void Fence(Core& core);
  Result<bool> AwaitDependencies(Core& core, Call& call);

  wire::Mutation mutation_;
  bool local_ = false;
  Commitment commitment_;

  Acquirer::Look source_look_;
  Acquirer::Look victim_look_;
  FileId source_{};
  FileId victim_{};
  std::shared_ptr<void> fence_;
  bool after_names_ = false;
  bool after_all_ = false;
  std::vector<FileId> after_data_;
  Pending<Status> flushed_;
  SynchronousChange remote_;
};

}  // namespace nearfs::cache
