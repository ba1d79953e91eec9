#include "rpc/transport.h"

#include <map>
#include <mutex>
#include <thread>

#include <fmt/format.h>
#include <grpc/support/log.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/security/credentials.h>
#include <grpcpp/security/server_credentials.h>
#include <openssl/crypto.h>

#include "nearfs/base/text.h"
#include "nearfs/base/thread_pool.h"
#include "rpc/crypto.h"

namespace nearfs::rpc {
namespace {

using namespace std::chrono_literals;
using Settings = std::map<std::string, int>;

// A short keepalive notices a cut within 5 s, but on a slow link it would kill a connection whose
// pings wait behind data. So only the control lane has one.
Settings CommonSettings(Lane lane) {
  const bool control = lane == Lane::kControl;
  return {{GRPC_ARG_KEEPALIVE_TIME_MS, control ? 2'000 : 10'000},
          {GRPC_ARG_KEEPALIVE_TIMEOUT_MS, control ? 3'000 : 20'000},
          {GRPC_ARG_KEEPALIVE_PERMIT_WITHOUT_CALLS, 1},
          {GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0}};
}

// gRPC's callback threads are shared by the process, and have two habits that a call on a channel
// to nowhere cures. After a second with no event each sleeps for 100 ms, which would delay a
// recall. And the last channel to go joins them, even from within one of them.
[[noreturn]] void KeepCallbackThreadsAwake() {
  NameThisThread("rpc-awake");
  grpc::GenericStub nowhere(grpc::CreateChannel("", nullptr));
  struct Call {
    grpc::ClientContext context;
    grpc::Slice nothing;
    grpc::ByteBuffer request{&nothing, 1};
    grpc::ByteBuffer response;
  };
  while (true) {
    const auto call = std::make_shared<Call>();
    nowhere.UnaryCall(&call->context, "/", {}, &call->request, &call->response,
                      [call](const grpc::Status&) {});
    std::this_thread::sleep_for(700ms);
  }
}

void StartGrpc() {
  static std::once_flag once;
  std::call_once(once, [] {
    // gRPC's threads outlive main, and must find OpenSSL intact.
    OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, nullptr);
    gpr_set_log_function([](gpr_log_func_args*) {});
    grpc_init();
    std::thread(KeepCallbackThreadsAwake).detach();
  });
}

}  // namespace

std::shared_ptr<grpc::Channel> NewChannel(const Address& origin, const Credentials& credentials,
                                          Lane lane) {
  StartGrpc();
  Settings settings = CommonSettings(lane);
  settings.insert({
      {GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 200},
      {GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 500},
      {GRPC_ARG_MIN_RECONNECT_BACKOFF_MS, 4'000},  // In truth, the limit on a handshake.
      {GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1},     // Else equal channels share a connection.
      {GRPC_ARG_ENABLE_HTTP_PROXY, 0},             // Else http_proxy diverts even loopback.
      {GRPC_ARG_ENABLE_RETRIES, 0},
      {GRPC_ARG_SERVICE_CONFIG_DISABLE_RESOLUTION, 1},
      {GRPC_ARG_MAX_RECEIVE_MESSAGE_LENGTH, kMaxMessageBytes},
  });
  grpc::ChannelArguments arguments;
  for (const auto& [name, value] : settings) arguments.SetInt(name, value);
  arguments.SetSslTargetNameOverride(std::string(kOriginName));

  // With the scheme given, a host called "unix" is still a host.
  return grpc::CreateCustomChannel(
      "dns:///" + origin.ToString(),
      grpc::SslCredentials({.pem_root_certs = credentials.authority,
                            .pem_private_key = credentials.private_key,
                            .pem_cert_chain = credentials.certificate}),
      arguments);
}

std::unique_ptr<grpc::ServerBuilder> NewServerBuilder(const Address& address,
                                                      const Credentials& credentials, int* port) {
  StartGrpc();
  Settings settings = CommonSettings(Lane::kData);
  settings.insert({
      {GRPC_ARG_HTTP2_MIN_RECV_PING_INTERVAL_WITHOUT_DATA_MS, 1'000},
      {GRPC_ARG_ALLOW_REUSEPORT, 0},  // Else two origins would share a port in silence.
      // What a caller can hold without showing a certificate. A cache has one call a connection.
      {GRPC_ARG_SERVER_HANDSHAKE_TIMEOUT_MS, 10'000},
      {GRPC_ARG_MAX_CONNECTION_IDLE_MS, 60'000},
      {GRPC_ARG_MAX_CONCURRENT_STREAMS, 8},
  });
  auto builder = std::make_unique<grpc::ServerBuilder>();
  for (const auto& [name, value] : settings) builder->AddChannelArgument(name, value);
  builder->SetMaxReceiveMessageSize(kMaxMessageBytes);

  // A caller may come with no certificate, to join, but never with a bad one.
  grpc::SslServerCredentialsOptions tls(GRPC_SSL_REQUEST_CLIENT_CERTIFICATE_AND_VERIFY);
  tls.pem_root_certs = credentials.authority;
  tls.pem_key_cert_pairs = {
      {.private_key = credentials.private_key, .cert_chain = credentials.certificate}};
  builder->AddListeningPort(address.ToString(), grpc::SslServerCredentials(tls), port);
  return builder;
}

Error Explain(const grpc::Status& status, const Address& origin, std::string_view if_another) {
  const std::string at = origin.ToString();
  const std::string text = status.error_message();
  const auto unreachable = [&](int code, std::string_view why) {
    return Error{.code = code,
                 .cause = fmt::format("cannot reach the origin at {}: {}; check the address, and "
                                      "that `nearfs origin` is running there",
                                      at, why)};
  };
  const auto refused = [&](int code) {
    return Error{.code = code, .cause = fmt::format("{} refused: {}", at, Printable(text))};
  };

  if (status.error_code() == grpc::PERMISSION_DENIED) return refused(EACCES);
  if (status.error_code() == grpc::UNAUTHENTICATED) return refused(kPeerRemoved);
  if (status.error_code() == grpc::RESOURCE_EXHAUSTED) return refused(EAGAIN);
  if (status.error_code() == grpc::DEADLINE_EXCEEDED) return unreachable(ETIMEDOUT, "no answer");

  // gRPC gives all else one code, and the cause only as text.
  if (text.contains("certificate verify failed")) {
    return {.code = EACCES, .cause = fmt::format("the origin at {} {}", at, if_another)};
  }
  if (text.contains("DNS resolution failed")) return unreachable(EHOSTUNREACH, "unknown host");
  if (!text.contains("failed to connect")) return unreachable(ECONNRESET, Printable(text));
  if (text.contains("timed out") || text.contains("shutdown")) {
    return unreachable(EHOSTUNREACH, "no answer");
  }
  if (text.contains("andshake") || text.contains("Socket closed")) {
    return unreachable(EHOSTUNREACH, "the TLS handshake failed");
  }
  const size_t last = text.rfind(": ");
  return unreachable(EHOSTUNREACH,
                     Printable(last == std::string::npos ? text : text.substr(last + 2)));
}

}  // namespace nearfs::rpc
