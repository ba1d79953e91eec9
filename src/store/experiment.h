#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "nearfs/store/open.h"
#include "store/layout.h"

namespace nearfs::store {

// Mistakes that the crash tests must be able to catch.
enum class PlantedFault { kNone, kIgnoreChains, kFreeEarly };

// What only the store's own tests set.
struct Experiment {
  // In place of the options' size and journals. A tiny store reaches its rare paths in a few calls.
  std::optional<Layout> layout;
  PlantedFault fault = PlantedFault::kNone;
  // Told of blocks that have become free, before anyone can take them.
  std::function<void(Range)> on_free;
};

Result<std::unique_ptr<Store>> Open(const Options& options, const Experiment& experiment);

}  // namespace nearfs::store
