# A few turns of a loop with each kind of instruction. tests/data/v*.recording.lvt are recordings
# of it, built with gcc -nostdlib -static.
        .intel_syntax noprefix
        .globl _start
_start: mov r15d, 50
        mov ebx, 7
        push rbx
        cvtsi2sd xmm1, ebx
turn:   xor edx, edx
        add rax, [rsp]
        div rbx
        mov rcx, rax
        imul rax, rcx
        nop dword ptr [rax + rax]
        movq xmm0, rax
        divsd xmm0, xmm1
        movapd xmm2, xmm0
        sqrtsd xmm2, xmm2
        pxor xmm3, xmm3
        paddq xmm3, xmm2
        movq rax, xmm3
        mov [rsp], rax
        dec r15d
        jnz turn
        mov eax, 60
        xor edi, edi
        syscall
