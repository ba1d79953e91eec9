#pragma once

#include <span>

#include "cache/context.h"

// As in Cache. From any thread.
namespace nearfs::cache {

Status Pin(Context& context, std::span<const FileId> files);
Status Evict(Context& context, std::span<const FileId> files);

}  // namespace nearfs::cache
