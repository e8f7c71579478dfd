import json

import pytest

PIECES = ["<unk>", "▁a", "b", "▁é", ".", "▁да", "ж", "▁λ", "7", "<|de|>", "c"]
BLANK_BIAS = {"TDT": 3, "RNNT": 6}  # so that tokens come about as often as in speech


@pytest.fixture(scope="session")
def tiny_parakeet(tmp_path_factory):
    """`tiny_parakeet("TDT")` gives a random model of transformers', and the folder in which it is saved."""
    torch = pytest.importorskip("torch")
    transformers = pytest.importorskip("transformers", "5.23")  # earlier ones need librosa for a Parakeet

    def make(kind):
        torch.manual_seed(1)
        is_ctc = kind == "CTC"  # the published models differ in these ways too
        encoder = {"hidden_size": 32, "num_hidden_layers": 2, "num_attention_heads": 2, "intermediate_size": 48}
        encoder |= {"subsampling_conv_channels": 16, "num_mel_bins": 80 if is_ctc else 128}
        encoder |= dict.fromkeys(["attention_bias", "convolution_bias", "scale_input"], is_ctc)
        blank = len(PIECES)
        head = {"pad_token_id": blank} if is_ctc else {"blank_token_id": blank, "decoder_hidden_size": 24}
        head |= {"max_symbols_per_step": 1} if kind == "RNNT" else {}  # a random one would say ten a frame
        config = getattr(transformers, f"Parakeet{kind}Config")(vocab_size=blank + 1, encoder_config=encoder, **head)
        model = getattr(transformers, f"ParakeetFor{kind}")(config).eval()
        for name, values in model.state_dict().items():
            if values.is_floating_point():
                spread = 2 * values[0].numel() ** -0.5 if values.ndim > 1 else 0.2
                is_gain = name.endswith("running_var") or ("norm" in name and name.endswith("weight"))
                values.copy_((is_gain + spread * torch.randn_like(values)).bfloat16())
        if not is_ctc:
            model.joint.head.bias.data[blank] += BLANK_BIAS[kind]
            model.joint.head.bias.data[blank + 1 : blank + 2] -= 3  # the jump of no frames
        folder = tmp_path_factory.mktemp(kind)
        model.to(torch.bfloat16 if is_ctc else torch.float32).save_pretrained(folder)
        vocabulary = {piece: index for index, piece in enumerate(PIECES)}
        (folder / "tokenizer.json").write_text(json.dumps({"model": {"vocab": vocabulary}}))
        return type(model).from_pretrained(folder, dtype=torch.float32).eval(), folder

    return make
