#pragma once

#include "cache/acquirer.h"
#include "cache/context.h"
#include "cache/fetcher.h"
#include "cache/grants.h"
#include "cache/recalls.h"
#include "cache/scout.h"
#include "cache/write_back.h"

namespace nearfs::cache {

// All the parts of the engine that its operations use.
struct Core : Context {
  using Context::Context;

  WriteBack write_back{
      *this,
      {.on_settled = [this](Node& node) { recalls.Poke(node); },
       .on_rejected = [this](Node& node, const std::string& path,
                             const Error& cause) { recalls.Reject(node, path, cause); },
       .names = {.on_settled = [this](Node& node) { recalls.OnNamesSettled(node); },
                 .on_refused = [this](
                                   Node& node,
                                   bool stillborn) { recalls.OnNameRefused(node, stillborn); }}}};
  Recalls recalls{*this, write_back};
  Grants grants{*this, recalls, write_back};
  Acquirer acquirer{*this};
  Fetcher fetcher{*this, recalls};
  Scout scout{*this, acquirer, fetcher};
  std::atomic<uint64_t> last_handle = 0;
};

}  // namespace nearfs::cache
