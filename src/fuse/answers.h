#pragma once

#include <string_view>

#include "fuse/server.h"

// Each Answer ends a request that went through Requests::Begin, and notes the sub-leases it gives.
namespace nearfs::fuse {

void AnswerDone(fuse_req_t request);
void AnswerStat(fuse_req_t request, const cache::Stat& stat);
void AnswerEntry(fuse_req_t request, const cache::Name& name, const cache::Entry& entry);
void AnswerOpened(fuse_req_t request, FileId file, const cache::Opened& opened);
void AnswerCreated(fuse_req_t request, const cache::Name& name, const cache::Entry& entry,
                   const cache::Opened& opened);

// Notes what the kernel may keep of an entry. Call it just before the answer that has it.
fuse_entry_param Lease(fuse_req_t request, const cache::Name& name, const cache::Entry& entry);

cache::OpenMode OpenModeOf(int flags);

}  // namespace nearfs::fuse
