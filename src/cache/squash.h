#pragma once

#include "cache/context.h"
#include "nearfs/cache/file_system.h"

// Root at a squashed site. The kernel lets it do anything, so here it is treated as nobody. The
// origin enforces the restriction; these only make a call fail when it should. At other sites they
// do nothing.
namespace nearfs::cache {

Status CheckSquashedOpen(const Context& context, const Caller& caller, const Node& file,
                         const OpenMode& mode);

// For a mutation that changes `file` itself, and no name.
Status CheckSquashedChange(const Context& context, const Caller& caller, const Node& file,
                           const wire::Mutation& mutation);

// For any mutation. Gives what root creates to nobody. No node may be locked.
Status Squash(Context& context, const Caller& caller, wire::Mutation& mutation);

}  // namespace nearfs::cache
