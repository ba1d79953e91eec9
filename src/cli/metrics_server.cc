#include "cli/metrics_server.h"

#include <prometheus/collectable.h>
#include <prometheus/exposer.h>

#include <future>
#include <utility>

#include "cli/admin_client.h"
#include "cli/metrics.h"

namespace nearfs::cli {
namespace {

// Half of Prometheus's default time-out.
constexpr Duration kScrapeTime = std::chrono::seconds(5);

class StatusCollector final : public prometheus::Collectable {
 public:
  explicit StatusCollector(rpc::AdminServer::Handler daemon) : daemon_(std::move(daemon)) {}

  std::vector<prometheus::MetricFamily> Collect() const override {
    const auto promise = std::make_shared<std::promise<Result<admin::Response>>>();
    auto future = promise->get_future();
    daemon_(StatusRequest(),
            [promise](Result<admin::Response> status) { promise->set_value(std::move(status)); });
    if (future.wait_for(kScrapeTime) != std::future_status::ready) return MetricsOf(nullptr);
    const Result<admin::Response> status = future.get();
    return MetricsOf(status ? &*status : nullptr);
  }

 private:
  const rpc::AdminServer::Handler daemon_;
};

class HttpMetricsServer final : public MetricsServer {
 public:
  HttpMetricsServer(const rpc::Address& address, rpc::AdminServer::Handler daemon)
      : collector_(std::make_shared<StatusCollector>(std::move(daemon))),
        exposer_({"listening_ports", address.ToString(), "num_threads", "2", "request_timeout_ms",
                  "5000"}) {
    exposer_.RegisterCollectable(collector_);
  }

 private:
  const std::shared_ptr<StatusCollector> collector_;
  prometheus::Exposer exposer_;
};

std::unexpected<Error> CannotServeMetrics(const rpc::Address& address, const Error& error) {
  return Fail(error.code, "cannot serve metrics on " + address.ToString() + ": " + error.Message() +
                              "; choose another address with --metrics");
}

Result<rpc::Address> ParseMetricsAddress(std::string_view text) {
  NEARFS_ASSIGN(rpc::Address address, rpc::Address::Parse(text));
  // Debian builds the library's web server without it.
  if (address.host.contains(':')) return Fail(EINVAL, "cannot be an address of IPv6");
  if (text.ends_with(":" + std::to_string(address.port))) return address;
  return Fail(EINVAL, "needs a host and a port, as in 127.0.0.1:7421");
}

}  // namespace

void AddMetricsOption(Command& command, std::optional<rpc::Address>& address) {
  command.Option("--metrics HOST:PORT", Parsed(address, ParseMetricsAddress),
                 "Serve Prometheus metrics there, with no authentication [off]");
}

Status MetricsServer::Probe(const std::optional<rpc::Address>& address) {
  const Status free = address ? rpc::CheckCanListen(*address) : Status();
  if (!free) return CannotServeMetrics(*address, free.error());
  return {};
}

Result<std::unique_ptr<MetricsServer>> MetricsServer::Start(
    const std::optional<rpc::Address>& address, rpc::AdminServer::Handler daemon) {
  if (!address) return nullptr;
  try {
    return std::make_unique<HttpMetricsServer>(*address, std::move(daemon));
  } catch (const std::runtime_error&) {  // Which does not say why.
    NEARFS_TRY(Probe(address));
    return CannotServeMetrics(*address, {.code = EADDRNOTAVAIL});
  }
}

}  // namespace nearfs::cli
