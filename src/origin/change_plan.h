#pragma once

#include <vector>

#include "origin/delegation_table.h"
#include "origin/tree.h"

namespace nearfs::origin {

// A synchronous change, checked against the export as it is now.
struct ChangePlan {
  state::Intent intent;  // Without the requester, and the choice whether to park.
  std::vector<DelegationTable::Claim> claims;
  // The victim is a regular file that would be left with no known name.
  bool orphans_victim = false;
  // It has names all the same, in directories that nobody has listed or outside the export.
  bool victim_has_other_links = false;
  uint64_t new_bytes = 0;  // The most disk space that a write can take.
};

// Fails as the system call would. `prefix` is that of the sender's file ids.
Result<ChangePlan> PlanChange(Tree& tree, Catalog& catalog, IdPrefix prefix,
                              const wire::Mutation& mutation);

// Refuses a Create that no cache could have made.
Status CheckCreate(Catalog& catalog, const wire::Mutation::Create& create);

}  // namespace nearfs::origin
