#include "nearfs/rpc/join.h"

#include "nearfs/service.grpc.pb.h"
#include "rpc/crypto.h"
#include "rpc/transport.h"

namespace nearfs::rpc {
namespace {

Result<Credentials> AskToJoin(const Address& origin, const Token& token,
                              const std::string& private_key, bool again) {
  // A trust anchor is a name and a public key; nobody reads its signature. So the token need carry
  // only the key, and we can wrap that in the certificate that gRPC wants.
  const Credentials anonymous{.authority =
                                  Certify(Role::kAuthority, AuthorityName(token.authority_key),
                                          token.authority_key, private_key)};
  const auto stub = service::Origin::NewStub(NewChannel(origin, anonymous, Lane::kControl));

  service::JoinRequest request;
  request.set_secret(token.secret);
  request.set_again(again);
  request.set_public_key(PublicHalfOf(private_key).value());
  service::JoinAnswer answer;
  grpc::ClientContext context;
  context.set_deadline(std::chrono::system_clock::now() + kDialTimeout);
  if (const grpc::Status status = stub->Join(&context, request, &answer); !status.ok()) {
    Error error =
        Explain(status, origin,
                again ? kNotOurOrigin
                      : "did not make this token; check the address, or get a token from it");
    // A call that timed out before it had a connection has seen no certificate.
    if (error.code == ETIMEDOUT && context.auth_context()->GetPeerIdentity().empty()) {
      error.code = EHOSTUNREACH;
    }
    return Fail(std::move(error));
  }

  Credentials credentials{.authority = answer.authority(),
                          .certificate = answer.certificate(),
                          .private_key = private_key};
  if (!AreOfSameOrigin(credentials, token) ||
      PublicKeyIn(credentials.certificate) != request.public_key()) {
    return Fail(EPROTO, "the origin sent a certificate that does not fit; check its version");
  }
  return credentials;
}

}  // namespace

Result<Credentials> Join(const Address& origin, const Token& token,
                         const std::string& private_key) {
  return AskToJoin(origin, token, private_key, /*again=*/false);
}

Result<Credentials> Rejoin(const std::vector<Address>& origins, const Credentials& old,
                           const std::optional<Token>& token) {
  const Token ours{.authority_key = PublicKeyIn(old.authority).value(),
                   .secret = token ? token->secret : ""};
  std::optional<Error> failure;
  for (const Address& origin : origins) {
    Result<Credentials> joined = AskToJoin(origin, ours, old.private_key, /*again=*/true);
    if (joined) return joined;
    if (!failure || failure->code == EACCES) failure = joined.error();
  }
  return Fail(failure.value());
}

}  // namespace nearfs::rpc
