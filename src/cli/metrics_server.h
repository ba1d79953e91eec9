#pragma once

#include <memory>
#include <optional>

#include "cli/command.h"
#include "nearfs/rpc/address.h"
#include "nearfs/rpc/admin.h"

namespace nearfs::cli {

// Declares --metrics.
void AddMetricsOption(Command& command, std::optional<rpc::Address>& address);

// Serves a daemon's status over HTTP, at /metrics, to anyone who reaches the address.
class MetricsServer {
 public:
  // Fails as Start would, and may come before a fork.
  static Status Probe(const std::optional<rpc::Address>& address);

  // Null without an address. Asks `daemon` for its status at each scrape.
  static Result<std::unique_ptr<MetricsServer>> Start(const std::optional<rpc::Address>& address,
                                                      rpc::AdminServer::Handler daemon);

  // Waits for scrapes that are under way.
  virtual ~MetricsServer() = default;
};

}  // namespace nearfs::cli
